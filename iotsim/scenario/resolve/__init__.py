"""Turns a scenario's checked keys into a `SweepPoint`, reading the files that they name."""
