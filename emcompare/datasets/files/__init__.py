"""The layout of data files: encodings, delimiters, headers, footers and workbooks."""
