"""`audit`: checks again everything that a database claims, from the database alone.

`audit.py` reads the runs and groups them by problem. `problems.py` checks the runs of one problem, with the help of
`records.py`, which checks the columns of one run. `summary.py` writes the verdict.
"""
