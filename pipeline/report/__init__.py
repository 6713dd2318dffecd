"""Stores -> summary table -> figures, tables and a page. ``vampbench report`` is the way in."""
