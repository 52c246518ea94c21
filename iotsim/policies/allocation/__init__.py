"""Policies that say how many devices go on each channel: one compiled kernel a file."""
