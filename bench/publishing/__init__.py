"""Connects the databases and the user's options to the package `reports`, which cannot open a database itself.

The commands and the Python interface call `report.write_report`, `comparison.compare` and `summary.closing_summary`.
The other modules each interpret one option, or supply something that `reports` may not import.
"""
