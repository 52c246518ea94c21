"""Stage 1 of a fit: read the logs, and work out their frames, packets and losses."""
