"""Keeps users' views and macros as they were when an upgrade adds columns to our tables and views.

A new column can make a name ambiguous, become part of a NATURAL JOIN, or hide a user's column. `affected_views.py`
finds the views and macros that could change in such a way, and this module pins them. To pin a query is to put it
under a clause such as

    WITH results AS (SELECT pinned.label, pinned.instance, ... FROM main.results AS pinned)

which lists the columns from before the upgrade. Every other view is left alone, so that its * gains the new columns.
`schema.upgrade` calls `pin_columns`. DuckDB checks the users' queries here, but never runs them.
"""

import re

from duckdb import DuckDBPyConnection

from bilevel_bench.store.affected_views import Definition, NewColumns, find_affected
from bilevel_bench.store.catalogue import CatalogueEntry, column_types, sql_name, with_macro_sql
from bilevel_bench.store.query_rewriting import replace_outside_quotes, with_queries_rewritten

# The WITH clause qualifies each column with this alias. Inside a macro, DuckDB would read an unqualified column as the
# macro's parameter if the two had the same name.
_ALIAS = "pinned"


def pin_columns(
    connection: DuckDBPyConnection, user_objects: list[CatalogueEntry], new_columns: NewColumns
) -> list[str]:
    """Pins the user's views and macros that our new columns could change.

    Returns a warning for each of them that cannot be pinned. `user_objects` are all objects that the user has made.
    This function must be called before any other change in the upgrade's transaction.
    """
    affected, gained_columns = find_affected(connection, user_objects, new_columns)
    macro_names = [definition.entry.name.lower() for definition in affected if definition.entry.kind != "view"]
    entries_with_sql = with_macro_sql(connection, [definition.entry for definition in affected], macro_names)
    warnings = []
    for definition, entry in zip(affected, entries_with_sql, strict=True):
        tables = sorted(definition.words & gained_columns.keys())
        body = _pinned_body(connection, entry, definition, tables, user_objects)
        if body is not None and entry.can_be_created(connection, body):
            entry.create(connection, body)
        else:
            added = sorted({column for table in tables for column in gained_columns[table]})
            warnings.append(
                f"your {entry.keyword} {entry.name!r} may fail or give other rows, since it "
                f"now sees the new columns of {' and '.join(tables)} ({', '.join(added)}); check it"
            )
    return warnings


def _pinned_body(
    connection: DuckDBPyConnection,
    entry: CatalogueEntry,
    definition: Definition,
    tables: list[str],
    user_objects: list[CatalogueEntry],
) -> str | None:
    """Returns the entry's body under a WITH clause for each of the tables, or None if that would change its meaning.

    `tables` are the tables and views of the schema main that the entry names and that gain columns.
    """
    [(database,)] = connection.execute("SELECT current_database()").fetchall()
    local_tables = {
        other.name.lower() for other in user_objects if other.schema == entry.schema and other.key.namespace == "table"
    }
    clauses = {}
    for table in tables:
        if entry.schema != "main" and table in local_tables:
            # The entry's own schema has a table of this name, and the unqualified name means that one. A WITH clause
            # would hide that table, so none is added. If the entry also reads main.TABLE, it would need such a clause,
            # and so cannot be pinned.
            if re.search(_qualified_name_pattern(database, table), entry.body, re.IGNORECASE):
                return None
            continue
        clause = _pinning_clause(connection, definition, table)
        if clause is None:
            return None
        clauses[table] = clause

    def pin(query: str, keyword: str) -> str:
        """Returns the query under the clauses. `keyword` is FROM if the query gives rows, and SELECT for one value."""
        if not clauses:
            return query
        for table in clauses:  # a WITH clause applies only to an unqualified name, so qualifiers are removed
            query = replace_outside_quotes(_qualified_name_pattern(database, table), sql_name(table), query)
        return f"WITH {', '.join(clauses.values())} {keyword} ({query})"

    return with_queries_rewritten(connection, entry, pin)


def _pinning_clause(connection: DuckDBPyConnection, definition: Definition, table: str) -> str | None:
    """Returns `table AS (SELECT its present columns ...)`, or None if such a clause cannot work for the definition."""
    qualified_table = f"main.{sql_name(table)}"
    columns = column_types(connection, qualified_table)
    if not columns:
        return None
    for query in definition.syntax:
        if query.reads_table_and_defines_its_name(table) or query.has_qualified_name_in_string(table):
            return None
    select_list = ", ".join(f"{_ALIAS}.{sql_name(column)}" for column in columns)
    return f"{sql_name(table)} AS (SELECT {select_list} FROM {qualified_table} AS {_ALIAS})"


def _qualified_name_pattern(database: str, table: str) -> str:
    """Returns a regular expression for DATABASE.main.TABLE, DATABASE.TABLE and main.TABLE."""
    database_prefix = rf'"?{re.escape(database)}"?\.'
    return rf'(?<![\w".])(?:{database_prefix}main\.|{database_prefix}|main\.)"?{re.escape(table)}(?:"|\b)'
