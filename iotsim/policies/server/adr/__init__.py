"""Adaptive data rate (ADR), as each network server implements it."""
