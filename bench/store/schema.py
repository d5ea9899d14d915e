"""The tables and views. formats/N.sql turns format N - 1 into N, so a new database is an upgraded empty one."""

import re
from importlib.resources import files

from duckdb import DuckDBPyConnection

from bilevel_bench.instances.tolerance import OPTIMALITY, ROUND_OFF

_FOLDER = files("bilevel_bench.store")
SCHEMA_VERSION = sum(file.name.endswith(".sql") for file in (_FOLDER / "formats").iterdir())
# tolerance.beats. A macro would need a name in the user's database.
_BEATS = rf"\1 - \2 > greatest({OPTIMALITY:e} * greatest(abs(\1), abs(\2)), {ROUND_OFF:e} * least(typical_profit, 1))"


def upgrade(connection: DuckDBPyConnection, version: int) -> None:
    """From `version`, which is 0 for an empty database, to the current one: wholly or not at all."""
    connection.begin()
    for number in range(version + 1, SCHEMA_VERSION + 1):
        connection.execute((_FOLDER / "formats" / f"{number}.sql").read_text(encoding="utf-8"))
    connection.execute("UPDATE bilevel_bench_meta SET schema_version = ?", [SCHEMA_VERSION])
    create_views(connection)
    connection.commit()
    connection.execute("CHECKPOINT")


def create_views(connection: DuckDBPyConnection, temporary: bool = False) -> None:
    """Temporary ones hide those of the file, and need no right to write."""
    statements = re.sub(r"BEATS\((\w+), (\w+)\)", _BEATS, (_FOLDER / "views.sql").read_text(encoding="utf-8"))
    connection.execute(statements.replace("REPLACE VIEW", "REPLACE TEMPORARY VIEW") if temporary else statements)
