"""Turns a scenario's checked keys into a `world.spec.Point`, reading the files that they name."""
