"""The tables and views. formats/N.sql turns format N - 1 into N, so a new database is an upgraded empty one."""

import re
from importlib.resources import files

import duckdb
from duckdb import DuckDBPyConnection

from bilevel_bench.store.affected_views import NewColumns
from bilevel_bench.store.catalogue import CatalogueEntry, Name, column_types, entries, name_of
from bilevel_bench.store.pinning import pin_columns
from bilevel_bench.store.renaming import make_way
from bilevel_bench.store.sql_tolerances import with_tolerances

_FOLDER = files("bilevel_bench.store")
SCHEMA_VERSION = sum(file.name.endswith(".sql") for file in (_FOLDER / "formats").iterdir())

# The comment on what views.sql makes. Whoever replaces one of those removes it.
_MARK = "Made by bilevel-bench"
# Formats 1 and 2 had no such comment. These are their views, without quotes, brackets and spaces.
_UNMARKED = re.compile(
    "CREATEVIEW(historyASWITH.*ASis_currentFROMjudged(LEFTJOINagreementUSINGproblem_id)?"
    "|resultsASSELECTEXCLUDEis_currentFROMhistoryWHEREis_current"
    "|tracesASSELECTrun_idsteppoint1.*ASpointFROMstored_runs"
    "|suitesASSELECTsuite_idtomlFROMstored_suites"
    "|instancesASSELECTinstance_checksumjsonFROMstored_instances"
    "|sourcesASSELECTsource_idfiletextFROMstored_sources"
    "|logsASSELECTrun_idlogFROMstored_runsWHERElogISNOTNULL)"
)


def _script(name: str) -> str:
    return _FOLDER.joinpath(name).read_text(encoding="utf-8")


def _created(script: str) -> list[tuple[str, str]]:
    """The kind and name of all that it makes."""
    return re.findall(r"^CREATE (?:OR REPLACE |UNIQUE )?(\w+) (\w+)", script, re.MULTILINE)


def _names(*scripts: str) -> set[Name]:
    return {name_of(*made) for script in scripts for made in _created(script)}


def has_our_views(connection: DuckDBPyConnection) -> bool:
    query = "SELECT view_name FROM duckdb_views WHERE comment = ? AND database_name = current_database()"
    marked = {name for (name,) in connection.execute(query, [_MARK]).fetchall()}
    return marked >= {name for kind, name in _created(_script("views.sql")) if kind == "VIEW"}


def upgrade(connection: DuckDBPyConnection, version: int) -> list[str]:
    """From `version`, which is 0 for an empty database, to the current one: wholly or not at all.

    Returns what the user must be told about tables and views of their own.
    """
    formats = [_script(f"formats/{number}.sql") for number in range(1, SCHEMA_VERSION + 1)]
    present, views = _names(*formats[:version]), _names(_script("views.sql"))

    def theirs() -> list[CatalogueEntry]:
        unmarked = (e for e in entries(connection) if not (e.key in views and e.comment == _MARK))
        return [e for e in unmarked if e.key not in present and not _UNMARKED.fullmatch(re.sub(r"\W", "", e.sql))]

    found = theirs()
    wanted = _names(*formats[version:]) | views
    staying = [entry for entry in found if entry.kind == "view" and entry.key not in wanted]
    columns_before = {entry.path: column_types(connection, entry.path) for entry in staying}
    connection.begin()
    told = []
    if found:
        told += pin_columns(connection, found, _new_columns(connection, formats, found))
        told += make_way(connection, theirs(), wanted)
    for script in formats[version:]:
        connection.execute(script)
    connection.execute("UPDATE bilevel_bench_meta SET schema_version = ?", [SCHEMA_VERSION])
    create_views(connection)
    for entry in entries(connection):
        if entry.key in views:
            connection.execute(f"COMMENT ON {entry.kind} {entry.path} IS '{_MARK}'")
    connection.commit()
    if found:
        _refresh(connection, [entry for entry in theirs() if entry.kind == "view" and "*" in entry.sql])
    for entry in staying:
        if change := _change_of_view(columns_before[entry.path], column_types(connection, entry.path)):
            told.append(f"your view {entry.name!r} {change}; check it")
    connection.execute("CHECKPOINT")
    return told


def _change_of_view(before: dict[str, str], after: dict[str, str]) -> str | None:
    """Returns what the upgrade has broken in a view, given the types of its columns by name.

    A view is made again from the text that DuckDB prints for it, and that text can spell a constant in another type.
    """
    if before and not after:
        return "fails, since the tables that it reads have changed"
    changed = [name for name, sql_type in before.items() if after.get(name) != sql_type]
    return f"has another name or type for its column {changed[0]!r}" if changed else None


def _new_columns(connection: DuckDBPyConnection, formats: list[str], theirs: list[CatalogueEntry]) -> NewColumns:
    """Returns the columns that a new database has and this one lacks, for those of our tables and views that it has."""
    taken = {entry.key for entry in theirs}
    new_columns = {}
    with duckdb.connect(config={"threads": 1}) as model:
        for script in formats:
            model.execute(script)
        create_views(model)
        for entry in entries(model):
            if entry.key[0] != "table" or entry.key in taken:
                continue
            present = column_types(connection, entry.path)
            added = column_types(model, entry.path).keys() - present.keys()
            if present and added:
                new_columns[entry.name.lower()] = {column.lower() for column in added}
    return new_columns


def _refresh(connection: DuckDBPyConnection, views: list[CatalogueEntry]) -> None:
    """DuckDB 1.4 refuses a view whose * has gained columns, until it is made again after those that it reads."""
    left = []
    for view in views:
        try:
            view.create(connection, view.body)
        except duckdb.Error:
            left.append(view)
    if len(left) < len(views):
        _refresh(connection, left)


def create_views(connection: DuckDBPyConnection, temporary: bool = False) -> None:
    """Temporary ones hide those of the file, and need no right to write."""
    statements = with_tolerances(_script("views.sql"))
    connection.execute(statements.replace("OR REPLACE ", "OR REPLACE TEMPORARY ") if temporary else statements)
