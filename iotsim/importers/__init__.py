"""Importers of the data files that a scenario names: positions, channel traces, uplink logs."""
