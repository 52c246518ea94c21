"""Metrics, statistics and the stored format."""
