"""Reading and writing users' matrices and vectors.

Start at ``reading.read_system``, which ``vampbench solve`` calls. It has ``formats`` (or, for
delimited text, ``text``) read each file into a ``Table``, and ``selection`` choose y, A and the
weights among the columns, and the rows to use.
"""
