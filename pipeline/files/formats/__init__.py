"""Readers for the file types other than delimited text, one module each, and format detection."""
