"""The numbers behind the report, read from stored results."""
