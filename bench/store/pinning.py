"""Keeps users' views and macros as they were when an upgrade adds columns to our tables and views.

A new column can make a name ambiguous, become part of a NATURAL JOIN, or hide a user's column. A view or macro
that could change in such a way is pinned: its query is put under a clause such as

    WITH results AS (SELECT pinned.label, pinned.instance, ... FROM main.results AS pinned)

which lists the columns that there were before. Every other view is left alone, so that its * gains the new columns.
Views are parsed and bound, and never run.
"""

import re

from duckdb import DuckDBPyConnection

from bilevel_bench.store.affected_views import Definition, NewColumns, find_affected
from bilevel_bench.store.catalogue import CatalogueEntry, column_types, quoted, with_macros
from bilevel_bench.store.query_rewriting import outside_quotes, with_queries_rewritten

# The clause qualifies each column with this alias, since a macro's parameter would replace a bare name.
_ALIAS = "pinned"


def pin_columns(connection: DuckDBPyConnection, theirs: list[CatalogueEntry], new_columns: NewColumns) -> list[str]:
    """Pins the user's views and macros that our new columns could change, and returns a warning for each it cannot.

    It must come first in the transaction of the upgrade. `theirs` is all that the user has made.
    """
    affected, widened = find_affected(connection, theirs, new_columns)
    macros = [definition.entry.name.lower() for definition in affected if definition.entry.kind != "view"]
    complete = with_macros(connection, [definition.entry for definition in affected], macros)
    warnings = []
    for definition, entry in zip(affected, complete, strict=True):
        read = sorted(definition.words & widened.keys())
        pinned = _pinned_body(connection, entry, definition, read, theirs)
        if pinned is not None and entry.can_be_created(connection, pinned):
            entry.create(connection, pinned)
        else:
            added = sorted({column for name in read for column in widened[name]})
            warnings.append(
                f"your {entry.kind.split()[0]} {entry.name!r} may fail or give other rows, since it "
                f"now sees the new columns of {' and '.join(read)} ({', '.join(added)}); check it"
            )
    return warnings


def _pinned_body(
    connection: DuckDBPyConnection,
    entry: CatalogueEntry,
    definition: Definition,
    read: list[str],
    theirs: list[CatalogueEntry],
) -> str | None:
    """Returns the entry's body under a WITH clause for the tables `read`, or None if no such clause would be right."""
    [(database,)] = connection.execute("SELECT current_database()").fetchall()
    catalogue = rf'"?{re.escape(database)}"?\.'
    qualified = {
        name: rf'(?<![\w".])()(?:{catalogue}main\.|{catalogue}|main\.)"?{re.escape(name)}(?:"|\b)' for name in read
    }
    same_schema = {other.name.lower() for other in theirs if other.schema == entry.schema and other.key[0] == "table"}
    clauses = []
    for name in read:
        if entry.schema != "main" and name in same_schema:
            # The bare name means the user's own table, so it is not free for the clause.
            if re.search(qualified.pop(name), entry.body, re.IGNORECASE):
                return None
            continue
        table = f"main.{quoted(name)}"
        columns = column_types(connection, table)
        if not columns or any(query.reads_beside_its_own_table(name) for query in definition.syntax):
            return None
        if any(query.has_qualified_name_in_text(name) for query in definition.syntax):
            return None
        listed = ", ".join(f"{_ALIAS}.{quoted(column)}" for column in columns)
        clauses.append(f"{quoted(name)} AS (SELECT {listed} FROM {table} AS {_ALIAS})")

    def pinned(query: str, keyword: str) -> str:
        for name, pattern in qualified.items():
            query = outside_quotes(pattern, quoted(name), query)
        return f"WITH {', '.join(clauses)} {keyword} ({query})" if clauses else query

    return with_queries_rewritten(connection, entry, pinned)
