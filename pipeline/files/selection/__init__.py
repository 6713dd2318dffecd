"""Choosing y and A among the tables and columns that a file holds."""
