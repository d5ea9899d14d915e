"""The content of a report. Each module turns runs into the tables, charts and sentences of one section.

`contents.gather` calls them and puts the sections in order. `ranking` holds the computations that several share.
"""
