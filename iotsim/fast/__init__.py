"""The compiled engine for the paper's slotted model."""
