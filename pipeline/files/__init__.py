"""Reading and writing users' matrices and vectors. ``vampbench solve`` is the way in."""
