"""Reads and rewrites the queries inside a user's view or macro, as DuckDB prints them."""

import re
from collections.abc import Callable

from duckdb import DuckDBPyConnection

from bilevel_bench.store.catalogue import CatalogueEntry

_COLUMNS_AND_QUERY = re.compile(r'\A((?:"[^"]*"|[^"])*? AS )(.*)', re.DOTALL)


def queries_of(connection: DuckDBPyConnection, entry: CatalogueEntry) -> list[str]:
    """Returns a view's query, or the query or expression of each overload of a macro. Other entries have none."""
    if entry.kind == "view":
        [(_, query)] = _COLUMNS_AND_QUERY.findall(entry.body)
        return [query]
    if not entry.kind.startswith("macro"):
        return []
    overloads = "SELECT DISTINCT macro_definition FROM duckdb_functions() WHERE (schema_name, function_name) = (?, ?)"
    return [query for (query,) in connection.execute(overloads, [entry.schema, entry.name]).fetchall() if query]


def with_queries_rewritten(
    connection: DuckDBPyConnection, entry: CatalogueEntry, rewrite: Callable[[str, str], str]
) -> str:
    """Returns the body of a view or macro with `rewrite(query, keyword)` in the place of each of its queries.

    The keyword turns the bracketed query into a statement: SELECT for a scalar macro, and otherwise FROM.
    """
    if entry.kind == "view":
        [(columns, query)] = _COLUMNS_AND_QUERY.findall(entry.body)
        return f"{columns}{rewrite(query, 'FROM')}"
    keyword = "SELECT" if entry.kind == "macro" else "FROM"
    body = entry.body
    for query in queries_of(connection, entry):
        body = body.replace(f"({query})", f"({rewrite(query, keyword)})")
    return body


def outside_quotes(pattern: str, replacement: str, sql: str) -> str:
    """Returns the SQL with each match outside quoted text replaced. The pattern's one group is kept before it."""

    def replaced(found: re.Match[str]) -> str:
        return found[0] if found[1] is None else found[1] + replacement

    return re.sub("|".join([pattern, "'[^']*'", '"[^"]*"']), replaced, sql, flags=re.IGNORECASE)
