"""Answers questions about a query in a user's view or macro: which tables it reads, and how it uses their columns.

`affected_views.py` and `pinning.py` ask them, to decide whether a new column of our tables could change the query's
result. The SQL is only parsed, and never run. The parse tree is the JSON of DuckDB's `json_serialize_sql`. Each of its
nodes is a dict, and the keys and the upper-case type names used here are DuckDB's.
"""

import json
import re
from collections.abc import Collection, Iterator
from typing import Any

from duckdb import DuckDBPyConnection

_Node = dict[str, Any]

# These act on whatever columns a table has, or give them their meaning by position.
_TYPES_THAT_USE_EVERY_COLUMN = {"PIVOT", "SHOW_REF", "POSITIONAL_REFERENCE"}
_TYPES_THAT_COMBINE_WHOLE_ROWS = {"SET_OPERATION_NODE", "RECURSIVE_CTE_NODE"}
# These functions take SQL or a table's name as a string, which the parser does not look into.
_FUNCTIONS_OF_SQL = {"query", "query_table"}


def words_of(sql: str) -> set[str]:
    """Returns all that could be a name in the SQL, in lower case. Words in strings count, since query() reads them."""
    quoted_names = (name.replace('""', '"') for name in re.findall(r'"((?:[^"]|"")*)"', sql.lower()))
    return {*re.findall(r"\w+", sql.lower()), *quoted_names}


class QuerySyntax:
    """DuckDB's parse tree of one SELECT statement."""

    def __init__(self, connection: DuckDBPyConnection, query: str) -> None:
        [(serialized,)] = connection.execute("SELECT json_serialize_sql(?)", [query]).fetchall()
        tree = json.loads(serialized)
        self._is_parsed = not tree["error"]
        self._nodes = list(_nodes_below(tree))

    def has_star(self) -> bool:
        """Returns whether it has a * anywhere, written or implied by a bare FROM."""
        return any(node.get("type") == "STAR" for node in self._nodes)

    def has_natural_join(self) -> bool:
        return any(node.get("ref_type") == "NATURAL" for node in self._nodes)

    def tables(self) -> list[str] | None:
        """Returns the lower-case names of the tables that the query reads. A table that it reads twice is listed twice.

        The result is None if the query reads from a table function, such as read_csv.
        """
        if any(node.get("type") == "TABLE_FUNCTION" for node in self._nodes):
            return None
        return [node["table_name"].lower() for node in self._nodes if node.get("type") == "BASE_TABLE"]

    def column_names_possibly_from(self, tables: Collection[str]) -> set[str]:
        """Returns the names in the query that could refer to a column of one of these tables.

        For the table `results`, `SELECT a, r.b, mine.c FROM results r, mine` gives a and b, but not c. It also gives r
        and mine, since `mine.c` can also mean the field c of a struct column called mine. A column that reaches the
        query through a subquery's * is not traced, so the caller must treat a query with a * separately.
        """
        qualifiers = set(tables)  # the tables' names and aliases
        names: set[str] = set()
        for node in self._nodes:
            if node.get("type") == "BASE_TABLE" and node["table_name"].lower() in tables:
                qualifiers.add(node["alias"].lower())
            names.update(name.lower() for name in node.get("using_columns", ()))
        for node in self._nodes:
            # The parts of a reference such as r.b.
            parts = [part.lower() for part in node.get("column_names", ())]
            if qualifiers.intersection(parts):
                names.update(parts)
            else:
                names.update(parts[:1])
        return names

    def has_qualified_name_in_string(self, name: str) -> bool:
        """Returns whether a string literal has SCHEMA.name, which query() or query_table() could read."""
        qualified = re.compile(rf'\.\s*\\*"?{re.escape(name)}\b', re.IGNORECASE)
        return any(qualified.search(json.dumps(node)) for node in self._nodes if node.get("class") == "CONSTANT")

    def depends_on_all_columns(self, macros: Collection[str]) -> bool:
        """Returns whether a new column could change the result even though the query does not name it.

        Merely appearing in the output of a * is no such change. `macros` are the names of the macros that hold a query,
        whose use of columns is unknown. NATURAL JOIN is left to the caller. In doubt, the answer is True.
        """
        if not self._is_parsed or self._uses_a_row_as_a_value() or self._has_star_in_an_expression():
            return True
        functions = {str(node.get("function_name")).lower() for node in self._nodes}
        if functions & {*_FUNCTIONS_OF_SQL, *macros}:
            return True
        if any(map(_uses_every_column, self._nodes)):
            return True
        return self.has_star() and any(map(_changes_if_star_gains_columns, self._nodes))

    def reads_table_and_defines_its_name(self, name: str) -> bool:
        """Returns whether the query has `WITH name AS (...)`, and outside that clause also reads SCHEMA.name.

        `pinning.py` removes the qualifier SCHEMA from the names of tables. Such a query would then read its own WITH
        clause instead of the table.
        """
        # In the parse tree, each WITH clause has its name under "key".
        clauses = [node for node in self._nodes if str(node.get("key")).lower() == name]
        if not clauses:
            return False
        ids_in_clauses = {id(node) for node in _nodes_below(clauses)}
        other_nodes = [node for node in self._nodes if id(node) not in ids_in_clauses]
        return any(str(node.get("table_name")).lower() == name and node.get("schema_name") for node in other_nodes)

    def _uses_a_row_as_a_value(self) -> bool:
        """Returns whether a table's name or alias stands for its whole row, as in SELECT r FROM results r."""
        tables = [node for node in self._nodes if node.get("type") in ("BASE_TABLE", "SUBQUERY")]
        # A subquery that is an expression, and not a table, has a "class".
        names = {str(node["alias"] or node.get("table_name")).lower() for node in tables if "class" not in node}
        return any(node["column_names"][-1].lower() in names for node in self._nodes if node.get("column_names"))

    def _has_star_in_an_expression(self) -> bool:
        """Returns whether a * is more than an entry of a select list, as in * LIKE '%bound' or row(r.*)."""
        select_entries = {id(entry) for node in self._nodes for entry in node.get("select_list", ())}
        return any(node.get("type") == "STAR" and id(node) not in select_entries for node in self._nodes)


def _nodes_below(tree: object) -> Iterator[_Node]:
    """Yields every dict in the nested dicts and lists, at any depth."""
    if isinstance(tree, dict):
        yield tree
        tree = list(tree.values())
    if isinstance(tree, list):
        for branch in tree:
            yield from _nodes_below(branch)


def _uses_every_column(node: _Node) -> bool:
    """Returns whether the node is a PIVOT, COLUMNS(...) or the like, or names columns by position."""
    if str(node.get("type")) in _TYPES_THAT_USE_EVERY_COLUMN:
        return True
    if node.get("type") == "BASE_TABLE":
        return bool(node["column_name_alias"])  # as in FROM results r(a, b)
    return node.get("columns") is True  # COLUMNS(...)


def _changes_if_star_gains_columns(node: _Node) -> bool:
    """Returns whether the node compares whole rows or counts columns: UNION, DISTINCT, GROUP BY ALL, ORDER BY 3."""
    # FORCE_AGGREGATES is the parser's name for GROUP BY ALL.
    if str(node.get("type")) in _TYPES_THAT_COMBINE_WHOLE_ROWS or node.get("aggregate_handling") == "FORCE_AGGREGATES":
        return True
    if node.get("type") == "DISTINCT_MODIFIER" and not node["distinct_on_targets"]:
        return True
    # These name the columns of a subquery or a WITH clause by position, as in WITH mine(a, b) AS (...).
    if node.get("column_name_alias") or node.get("aliases"):
        return True
    # A constant among these keys is the position of a column.
    keys = [order["expression"] for order in node.get("orders", ())]
    keys += node.get("group_expressions", ())
    keys += node.get("distinct_on_targets", ())
    return any(key["class"] == "CONSTANT" for key in keys)
