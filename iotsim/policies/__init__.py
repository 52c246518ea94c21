"""One file a policy, the evidence they see, and lookup by name."""
