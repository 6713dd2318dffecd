"""Reading delimited text: its encoding, dialect, layout and cells."""
