"""Creates our tables and views, and upgrades a database of an earlier format.

The script formats/N.sql turns format N - 1 into format N, and an empty database has format 0. So a new database is made
by upgrading an empty one. views.sql then defines the public views. `database.connect` calls `upgrade` when needed.

Users may add their own objects to the file: tables, views, macros, indexes and sequences. An upgrade keeps them working
in two ways. `pinning.py` keeps our new columns from changing what their views return, and `renaming.py` renames any
object whose name we now need.
"""

import re
from functools import cache
from importlib.resources import files

import duckdb
from duckdb import DuckDBPyConnection

from bilevel_bench.store.affected_views import NewColumns
from bilevel_bench.store.catalogue import CatalogueEntry, ObjectKey, column_types, entries, object_key
from bilevel_bench.store.pinning import pin_columns
from bilevel_bench.store.renaming import rename_clashing_objects
from bilevel_bench.store.sql_tolerances import with_tolerances

_FOLDER = files("bilevel_bench.store")
SCHEMA_VERSION = sum(file.name.endswith(".sql") for file in (_FOLDER / "formats").iterdir())
"""The current format, which is the number of scripts in formats/."""

# Our views carry this comment. A view that a user has put in the place of ours lacks it.
_OUR_COMMENT = "Made by bilevel-bench"
# The views of formats 1 and 2 had no comment. They are recognised by their SQL, without its spaces and punctuation.
_OUR_OLD_VIEWS = re.compile(
    "CREATEVIEW(historyASWITH.*ASis_currentFROMjudged(LEFTJOINagreementUSINGproblem_id)?"
    "|resultsASSELECTEXCLUDEis_currentFROMhistoryWHEREis_current"
    "|tracesASSELECTrun_idsteppoint1.*ASpointFROMstored_runs"
    "|suitesASSELECTsuite_idtomlFROMstored_suites"
    "|instancesASSELECTinstance_checksumjsonFROMstored_instances"
    "|sourcesASSELECTsource_idfiletextFROMstored_sources"
    "|logsASSELECTrun_idlogFROMstored_runsWHERElogISNOTNULL)"
)


def _script(name: str) -> str:
    """Returns the text of one of our SQL files."""
    return _FOLDER.joinpath(name).read_text(encoding="utf-8")


def _created_objects(script: str) -> list[tuple[str, str]]:
    """Returns the kind, such as "VIEW", and the name of each object that the script creates."""
    return re.findall(r"^CREATE (?:OR REPLACE |UNIQUE )?(\w+) (\w+)", script, re.MULTILINE)


def _created_keys(*scripts: str) -> set[ObjectKey]:
    """Returns the key of each object that the scripts create. A key is a namespace and a lower-case name."""
    return {object_key(kind, name) for script in scripts for kind, name in _created_objects(script)}


def has_our_views(connection: DuckDBPyConnection) -> bool:
    """Returns whether all views of views.sql exist, and the user has replaced none of them."""
    query = "SELECT view_name FROM duckdb_views WHERE comment = ? AND database_name = current_database()"
    present = {name for (name,) in connection.execute(query, [_OUR_COMMENT]).fetchall()}
    required = {name for kind, name in _created_objects(_script("views.sql")) if kind == "VIEW"}
    return required <= present


def create_views(connection: DuckDBPyConnection, temporary: bool = False) -> None:
    """Creates the views of views.sql. Temporary views hide those in the file, and need no right to write it."""
    statements = with_tolerances(_script("views.sql"))
    if temporary:
        statements = statements.replace("OR REPLACE ", "OR REPLACE TEMPORARY ")
    connection.execute(statements)


def upgrade(connection: DuckDBPyConnection, version: int) -> list[str]:
    """Upgrades the database from the format `version` to the current one, in one transaction.

    Returns a warning for each of the user's objects that was renamed, or that may now behave differently.
    """
    scripts = [_script(f"formats/{number}.sql") for number in range(1, SCHEMA_VERSION + 1)]
    # scripts[i] makes format i + 1. So scripts[:version] have been applied, and scripts[version:] are still to run.
    view_keys = _created_keys(_script("views.sql"))
    applied_script_keys = _created_keys(*scripts[:version])
    needed_keys = _created_keys(*scripts[version:]) | view_keys

    def read_user_objects() -> list[CatalogueEntry]:
        return [entry for entry in entries(connection) if not _is_ours(entry, applied_script_keys, view_keys)]

    user_objects = read_user_objects()
    # The columns of the user's views are compared before and after the upgrade, except for views that will be renamed.
    views_to_check = [entry for entry in user_objects if entry.kind == "view" and entry.key not in needed_keys]
    columns_before = [column_types(connection, view.qualified_name) for view in views_to_check]

    messages = []
    connection.begin()
    if user_objects:
        messages += pin_columns(connection, user_objects, _new_columns(connection, scripts, user_objects))
        # Pinning has changed the SQL of some objects, so they are read again.
        messages += rename_clashing_objects(connection, read_user_objects(), needed_keys)
    _create_our_objects(connection, scripts[version:], view_keys)
    connection.commit()

    if user_objects:
        star_views = [entry for entry in read_user_objects() if entry.kind == "view" and "*" in entry.sql]
        _recreate_views(connection, star_views)
    for view, before in zip(views_to_check, columns_before, strict=True):
        if damage := _damage_to_view(before, column_types(connection, view.qualified_name)):
            messages.append(f"your view {view.name!r} {damage}; check it")
    connection.execute("CHECKPOINT")
    return messages


def _is_ours(entry: CatalogueEntry, applied_script_keys: set[ObjectKey], view_keys: set[ObjectKey]) -> bool:
    """Returns whether we made the object. The keys are those of the applied format scripts, and of views.sql."""
    if entry.key in applied_script_keys:
        return True
    if entry.key in view_keys and entry.comment == _OUR_COMMENT:
        return True
    return bool(_OUR_OLD_VIEWS.fullmatch(re.sub(r"\W", "", entry.sql)))


def _create_our_objects(connection: DuckDBPyConnection, format_scripts: list[str], view_keys: set[ObjectKey]) -> None:
    """Runs the format scripts, stores the new format's number, and creates our views with their comment."""
    for script in format_scripts:
        connection.execute(script)
    connection.execute("UPDATE bilevel_bench_meta SET schema_version = ?", [SCHEMA_VERSION])
    create_views(connection)
    for entry in entries(connection):
        if entry.key in view_keys:
            connection.execute(f"COMMENT ON {entry.kind} {entry.qualified_name} IS '{_OUR_COMMENT}'")


def _new_columns(
    connection: DuckDBPyConnection, format_scripts: list[str], user_objects: list[CatalogueEntry]
) -> NewColumns:
    """Returns the columns that the upgrade will add to our existing tables and views.

    They are found by comparing the database with a new one.
    """
    user_keys = {entry.key for entry in user_objects}
    new_columns = {}
    for entry, columns in _columns_of_new_database((*format_scripts, with_tolerances(_script("views.sql")))):
        if entry.key in user_keys:
            continue
        present = column_types(connection, entry.qualified_name)
        added = columns - present.keys()
        if present and added:
            new_columns[entry.name.lower()] = {column.lower() for column in added}
    return new_columns


@cache
def _columns_of_new_database(scripts: tuple[str, ...]) -> list[tuple[CatalogueEntry, set[str]]]:
    """Runs the scripts in memory, and returns each table and view with the names of its columns.

    The result is kept, since every read of a file of an earlier format upgrades another copy of it.
    """
    with duckdb.connect(config={"threads": 1}) as database:
        for script in scripts:
            database.execute(script)
        relations = [entry for entry in entries(database) if entry.key.namespace == "table"]
        return [(entry, set(column_types(database, entry.qualified_name))) for entry in relations]


def _recreate_views(connection: DuckDBPyConnection, views: list[CatalogueEntry]) -> None:
    """Creates the views again from their own SQL, since DuckDB 1.4 refuses a view whose * has gained columns.

    A view can be created only after the views that it reads. So the failed ones are tried again, until a pass over them
    creates none.
    """
    failed = []
    for view in views:
        try:
            view.create(connection, view.body)
        except duckdb.Error:
            failed.append(view)
    if len(failed) < len(views):
        _recreate_views(connection, failed)


def _damage_to_view(before: dict[str, str], after: dict[str, str]) -> str | None:
    """Returns words for what the upgrade has broken in a view, or None. The arguments map its columns to their types.

    A type can change because a view is created again from the SQL that DuckDB prints for it, and that SQL can give a
    constant another type.
    """
    if before and not after:
        return "fails, since the tables that it reads have changed"
    changed = [name for name, sql_type in before.items() if after.get(name) != sql_type]
    return f"has another name or type for its column {changed[0]!r}" if changed else None
