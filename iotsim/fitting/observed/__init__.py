"""Stage 1 of a fit: what the log shows."""
