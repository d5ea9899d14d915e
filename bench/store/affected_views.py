"""Finds the user's views and macros whose rows or column names could change when our tables gain columns."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from bilevel_bench.store.catalogue import CatalogueEntry, column_types
from bilevel_bench.store.query_rewriting import queries_of
from bilevel_bench.store.query_syntax import QuerySyntax, words_of

NewColumns = Mapping[str, set[str]]
"""For each table or view that gains columns, their names. All names are in lower case."""

# A macro that has none of these words, and calls no other, only computes with its arguments.
_WORDS_OF_A_QUERY = {"select", "from", "columns"}


@dataclass(frozen=True)
class Definition:
    """A user's view or macro."""

    entry: CatalogueEntry
    words: set[str]
    syntax: list[QuerySyntax]
    """Of a view's query, or of each overload of a macro."""

    def has_star(self) -> bool:
        return any(query.has_star() for query in self.syntax)


def find_affected(
    connection: DuckDBPyConnection, theirs: list[CatalogueEntry], new_columns: NewColumns
) -> tuple[list[Definition], NewColumns]:
    """Returns the definitions that could change, and all that gains columns.

    `theirs` is all that the user has made. The second result is `new_columns` with the user's unaffected views that
    pass the new columns on by a *.
    """
    unaffected = [_definition(connection, entry) for entry in theirs if entry.kind.startswith(("view", "macro"))]
    analysis = _Analysis(connection, unaffected, new_columns)
    affected = []
    is_settled = False
    while not is_settled:  # views read each other in any order
        is_settled = True
        for definition in list(unaffected):
            added = analysis.columns_seen_by(definition)
            if not added:
                continue
            name = definition.entry.name.lower()
            if analysis.could_change(definition, added):
                unaffected.remove(definition)
                affected.append(definition)
            elif definition.entry.schema == "main" and definition.has_star():
                known = analysis.widened.setdefault(name, set())
                if not added <= known:
                    known.update(added)
                    is_settled = False
    return affected, analysis.widened


def _definition(connection: DuckDBPyConnection, entry: CatalogueEntry) -> Definition:
    queries = queries_of(connection, entry)
    statements = [f"SELECT {query}" for query in queries] if entry.kind == "macro" else queries
    syntax = [QuerySyntax(connection, statement) for statement in statements]
    return Definition(entry, words_of(" ".join(queries)), syntax)


def _query_macros(definitions: list[Definition]) -> set[str]:
    """Returns the names of the macros that could read a table or select columns."""
    macros = [definition for definition in definitions if definition.entry.kind != "view"]
    signs = _WORDS_OF_A_QUERY | {macro.entry.name.lower() for macro in macros}
    return {macro.entry.name.lower() for macro in macros if macro.words & signs}


class _Analysis:
    """What is known of the database before the upgrade, and which tables and views are known to gain columns."""

    def __init__(self, connection: DuckDBPyConnection, definitions: list[Definition], new_columns: NewColumns) -> None:
        self.widened = {name: set(columns) for name, columns in new_columns.items()}
        self._connection = connection
        self._named_anywhere = {word for definition in definitions for word in definition.words}
        self._query_macros = _query_macros(definitions)
        self._columns: dict[str, set[str]] = defaultdict(set)
        listed = "SELECT lower(table_name), lower(column_name) FROM duckdb_columns() WHERE NOT internal"
        for table, column in connection.execute(listed).fetchall():
            self._columns[table].add(column)

    def columns_seen_by(self, definition: Definition) -> set[str]:
        """Returns the new columns of all the tables and views that the definition names."""
        return {column for name in definition.words & self.widened.keys() for column in self.widened[name]}

    def could_change(self, definition: Definition, added: set[str]) -> bool:
        """Returns whether the added columns could do more than appear in the output of a view's *."""
        for query in definition.syntax:
            if query.depends_on_all_columns(self._query_macros) or added & query.names_sought_in(self.widened):
                return True
            if query.has_natural_join() and (added & definition.words or self._could_join_on(query, added)):
                return True
        return definition.has_star() and self._star_could_change(definition, added)

    def _could_join_on(self, query: QuerySyntax, added: set[str]) -> bool:
        """Returns whether two of the query's tables could have one of the added columns."""
        tables = query.tables()
        if tables is None or any(table not in self._columns for table in tables):
            return True  # the columns of a file, a function or a WITH clause are not known
        holders = [table for table in tables if table in self.widened or added & self._columns[table]]
        return len(holders) > 1

    def _star_could_change(self, definition: Definition, added: set[str]) -> bool:
        """Returns whether a wider * could clash with another column, or reach a reader that cannot be pinned."""
        entry = definition.entry
        if entry.kind != "view" or added & definition.words:
            return True
        columns = column_types(self._connection, entry.path)
        if not columns or added & {column.lower() for column in columns}:
            return True
        names_columns_by_position = entry.body.lstrip().startswith("(")
        # A WITH clause cannot stand in for a view of another schema.
        is_read_from_another_schema = entry.schema != "main" and entry.name.lower() in self._named_anywhere
        return names_columns_by_position or is_read_from_another_schema
