"""Devices, channels, gateways and downlinks: what happens between the antennas."""
