"""Stage 4 of a fit: compare the model with the log, and say how far to trust it."""
