"""Turn columns of text into numbers, times and ids, with errors that name the line."""
