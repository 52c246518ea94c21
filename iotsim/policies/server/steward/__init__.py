"""Steward, iotsim's own server policy. Start with `policy`."""
