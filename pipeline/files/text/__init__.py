"""Reading delimited text. Start at ``delimited.read_text``.

``stream`` decodes the file, ``dialect`` detects its delimiter and decimal mark, ``rows`` splits
lines into cells, ``layout`` finds the header, and ``builder`` collects the numbers, with ``bulk``
as its fast path.
"""
