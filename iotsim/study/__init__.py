"""Runs x policies x sweep points: planning, workers and resuming."""
