"""Turn a file's bytes into columns of text, without knowing what the columns mean."""
