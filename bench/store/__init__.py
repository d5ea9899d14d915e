"""The DuckDB database of results.

`writer.py` stores runs, `reader.py` opens the database for queries, and `labels.py` and `merging.py` change it. The
tables are defined in `formats/`, and the public views in `views.sql`. `schema.py` upgrades an earlier format.
"""

from pathlib import Path

DEFAULT_DATABASE = Path("results/bench.duckdb")
