"""The look of the figures: theme, layout, and each policy's line style."""
