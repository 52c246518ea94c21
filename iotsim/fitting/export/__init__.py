"""Stage 3 of a fit: write the model as a scenario."""
