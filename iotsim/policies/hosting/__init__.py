"""Loads a policy, gives it its evidence and options, and checks its answers."""
