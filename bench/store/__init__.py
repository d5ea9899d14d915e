"""The DuckDB results database."""

from pathlib import Path

DEFAULT_DATABASE = Path("results/bench.duckdb")
