"""Policies that run on each device, and learn from its own acknowledgements."""
