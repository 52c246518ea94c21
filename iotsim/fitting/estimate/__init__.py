"""Stage 2 of a fit: estimate a model from the log."""
