"""Turning stores into a summary table, and that into figures, tables and an HTML page.

Start at ``build.report_on``, which ``vampbench report`` calls.
"""
