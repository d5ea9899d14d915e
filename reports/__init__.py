"""Turns stored runs into statistics, comparisons and reports.

The package reads the database only through its documented SQL views. `runs` loads the runs, `sections` makes tables
and charts of them, `contents` puts the sections in order, and `output` writes the files. `gate` compares two sets of
runs. The caller is `bilevel_bench.publishing`, which opens the databases and applies the user's options.
"""

DEFAULT_SHIFT = 0.01
"""The seconds added to each time in a shifted geometric mean.

The usual 10 s would hide the differences between runs that take less than a second.
"""

DEFAULT_THRESHOLD = 1.25
"""The least ratio of new work to old work that `compare` counts as a slow-down."""
