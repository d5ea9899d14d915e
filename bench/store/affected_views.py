"""Finds the user's views and macros whose rows or column names could change when an upgrade adds columns.

These are called affected, and `pinning.py` then restricts them to the old columns. A view is not affected if the new
columns merely appear in the output of its `*`. But that view then gains columns itself, which may affect the views that
read it. So the search repeats until no further view gains a column. In doubt, a view or macro counts as affected.

A star is the `*` of a select list. "Our" tables and views are those of bilevel-bench, and not those that a user added.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from bilevel_bench.store.catalogue import CatalogueEntry, column_types
from bilevel_bench.store.query_rewriting import queries_of
from bilevel_bench.store.query_syntax import QuerySyntax, words_of

NewColumns = Mapping[str, set[str]]
"""For each table or view that gains columns, the names of those columns. All names are in lower case."""

# A macro that has none of these words, and calls no other macro, only computes with its arguments.
_WORDS_OF_A_QUERY = {"select", "from", "columns"}


@dataclass(frozen=True)
class Definition:
    """A user's view or macro, parsed."""

    entry: CatalogueEntry
    words: set[str]
    """All words of its queries that could be names, in lower case."""
    syntax: list[QuerySyntax]
    """The parse tree of a view's query, or of each overload of a macro."""

    def has_star(self) -> bool:
        return any(query.has_star() for query in self.syntax)


def find_affected(
    connection: DuckDBPyConnection, user_objects: list[CatalogueEntry], new_columns: NewColumns
) -> tuple[list[Definition], NewColumns]:
    """Returns the affected views and macros, and the columns that each table or view gains.

    `new_columns` are the columns that our own tables and views gain. The second result has the same entries, and also
    one for each of the user's views that gains columns through a `*`.
    """
    unaffected = [_parse(connection, entry) for entry in user_objects if entry.is_view_or_macro]
    analysis = _Analysis(connection, unaffected, new_columns)
    affected = []
    needs_another_pass = True
    while needs_another_pass:
        needs_another_pass = False
        for definition in list(unaffected):
            added = analysis.new_columns_read_by(definition)
            if not added:
                continue
            if analysis.could_change(definition, added):
                unaffected.remove(definition)
                affected.append(definition)
            elif definition.entry.schema == "main" and definition.has_star():
                gained = analysis.gained_columns.setdefault(definition.entry.name.lower(), set())
                if not added <= gained:
                    gained.update(added)
                    needs_another_pass = True
    return affected, analysis.gained_columns


def _parse(connection: DuckDBPyConnection, entry: CatalogueEntry) -> Definition:
    queries = queries_of(connection, entry)
    # A macro that gives one value holds an expression, which needs a SELECT before it to be parsed.
    statements = [f"SELECT {query}" for query in queries] if entry.kind == "macro" else queries
    syntax = [QuerySyntax(connection, statement) for statement in statements]
    return Definition(entry, words_of(" ".join(queries)), syntax)


def _macros_with_queries(definitions: list[Definition]) -> set[str]:
    """Returns the names of the macros that could read a table or select columns, themselves or through another."""
    macros = [definition for definition in definitions if definition.entry.kind != "view"]
    query_words = _WORDS_OF_A_QUERY | {macro.entry.name.lower() for macro in macros}
    return {macro.entry.name.lower() for macro in macros if macro.words & query_words}


class _Analysis:
    """Decides whether a view or macro is affected. In its methods, `added` are the new columns that it could read.

    Attributes:
        gained_columns: The new columns of each table and view, as far as `find_affected` has found them.
    """

    def __init__(self, connection: DuckDBPyConnection, definitions: list[Definition], new_columns: NewColumns) -> None:
        self.gained_columns = {name: set(columns) for name, columns in new_columns.items()}
        self._connection = connection
        self._words_of_all_definitions = {word for definition in definitions for word in definition.words}
        self._macros_with_queries = _macros_with_queries(definitions)
        self._old_columns: dict[str, set[str]] = defaultdict(set)
        query = "SELECT lower(table_name), lower(column_name) FROM duckdb_columns() WHERE NOT internal"
        for table, column in connection.execute(query).fetchall():
            self._old_columns[table].add(column)

    def new_columns_read_by(self, definition: Definition) -> set[str]:
        """Returns the new columns of all the tables and views that the definition names."""
        tables = definition.words & self.gained_columns.keys()
        return {column for table in tables for column in self.gained_columns[table]}

    def could_change(self, definition: Definition, added: set[str]) -> bool:
        """Returns whether the added columns could do more than appear in the output of a view's *."""
        for query in definition.syntax:
            if query.depends_on_all_columns(self._macros_with_queries):
                return True
            if added & query.column_names_possibly_from(self.gained_columns):
                return True
            if query.has_natural_join() and (added & definition.words or self._could_join_on(query, added)):
                return True
        return definition.has_star() and self._star_must_not_gain_columns(definition, added)

    def _could_join_on(self, query: QuerySyntax, added: set[str]) -> bool:
        """Returns whether two of the query's tables could have an added column, which a NATURAL JOIN would then use."""
        tables = query.tables()
        if tables is None or any(table not in self._old_columns for table in tables):
            return True  # the columns of a file, a function or a WITH clause are not known
        candidates = [table for table in tables if table in self.gained_columns or added & self._old_columns[table]]
        return len(candidates) > 1

    def _star_must_not_gain_columns(self, definition: Definition, added: set[str]) -> bool:
        """Returns whether it could do harm to let the definition's * gain the added columns."""
        entry = definition.entry
        # A macro's output columns are not known, so one could have the name of an added column. For a view, such a
        # clash is assumed if the name of an added column occurs anywhere in its query.
        if entry.kind != "view" or added & definition.words:
            return True
        output_columns = column_types(self._connection, entry.qualified_name)
        if not output_columns or added & {column.lower() for column in output_columns}:
            return True
        # The view names its columns by position, as in CREATE VIEW mine (a, b) AS ..., so a new one could shift them.
        if entry.body.lstrip().startswith("("):
            return True
        # `pinning.py` can keep a view's new columns from its readers only if that view is in the schema main. So a view
        # in another schema must not gain columns if any view or macro reads it.
        return entry.schema != "main" and entry.name.lower() in self._words_of_all_definitions
