"""How results are written to a folder, and read back."""
