"""Policies that decide how many devices use each channel. Each module has one compiled kernel."""
