"""The paper's slotted model, as a compiled loop."""
