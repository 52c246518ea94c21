"""Airtime, propagation and who survives an overlap."""
