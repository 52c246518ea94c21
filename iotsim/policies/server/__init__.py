"""Policies that run at the network server, and set each device's settings from its uplinks."""
