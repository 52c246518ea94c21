"""Scenarios: their keys, units and sweeps, and how they resolve into sweep points."""
