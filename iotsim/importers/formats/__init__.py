"""Turn a file's bytes into columns of text, without interpreting the columns.

To add a file format:

1. Write a module here with a function that returns a `RawTable` (see `raw_table.py`): the headers,
   and a `read` function that returns chosen columns as Arrow strings. `dataframe.py` is the
   shortest example.
2. Add a branch to `open_raw_table` in `detect.py` that recognises the format and calls that
   function. It must come before the last branch, which reads any other file as CSV or .xlsx.

Every importer then accepts the format. A binary format that has no branch is refused, by name if
it is in `_BINARY_FORMATS` in `decoding.py`.

A network server that exports CSV or JSON needs no new reader: see `logs/__init__.py`.
"""
