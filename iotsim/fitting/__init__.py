"""Fits a scenario to a network server's log, and checks it against that log."""
