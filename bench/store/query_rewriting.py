"""Reads and rewrites the queries inside a user's view or macro, for `pinning.py` and `renaming.py`.

It works on the SQL that DuckDB prints for an object. That SQL has one fixed style, so regular expressions can take it
apart. An object's body is the part of its CREATE statement after its name.
"""

import re
from collections.abc import Callable

from duckdb import DuckDBPyConnection

from bilevel_bench.store.catalogue import CatalogueEntry

# Splits a view's body after the first " AS " outside quotes. The view's column names, if it lists any, come before.
_VIEW_BODY = re.compile(r'\A((?:"[^"]*"|[^"])*? AS )(.*)', re.DOTALL)


def queries_of(connection: DuckDBPyConnection, entry: CatalogueEntry) -> list[str]:
    """Returns a view's query, or the query or expression of each overload of a macro. Other objects have none."""
    if entry.kind == "view":
        [(_, query)] = _VIEW_BODY.findall(entry.body)
        return [query]
    if entry.keyword != "macro":
        return []
    overloads = "SELECT DISTINCT macro_definition FROM duckdb_functions() WHERE (schema_name, function_name) = (?, ?)"
    return [query for (query,) in connection.execute(overloads, [entry.schema, entry.name]).fetchall() if query]


def with_queries_rewritten(
    connection: DuckDBPyConnection, entry: CatalogueEntry, rewrite: Callable[[str, str], str]
) -> str:
    """Returns the body of a view or macro, with each of its queries replaced by `rewrite(query, keyword)`.

    `rewrite` needs the keyword if it wraps the query, as in `WITH ... keyword (query)`. The keyword is SELECT for a
    macro that gives one value, and FROM for a view or macro that gives rows.
    """
    if entry.kind == "view":
        [(head, query)] = _VIEW_BODY.findall(entry.body)
        return f"{head}{rewrite(query, 'FROM')}"
    keyword = "SELECT" if entry.kind == "macro" else "FROM"
    body = entry.body
    for query in queries_of(connection, entry):
        body = body.replace(f"({query})", f"({rewrite(query, keyword)})")
    return body


def replace_outside_quotes(pattern: str, replacement: str, sql: str) -> str:
    """Returns the SQL with each match of the pattern replaced, except inside string literals and quoted names.

    The pattern may begin with a group called `prefix`. The text of that group stays, and the rest of the match is
    replaced. Letter case is ignored. A pattern that includes the opening quote can still match a whole quoted name.
    """

    def replace(match: re.Match[str]) -> str:
        if match["quoted"] is not None:
            return match[0]
        return (match.groupdict().get("prefix") or "") + replacement

    # Quoted text is matched as a whole and left as it is, so the pattern cannot match inside it.
    quoted_text = "(?P<quoted>'[^']*'|\"[^\"]*\")"
    return re.sub(f"{pattern}|{quoted_text}", replace, sql, flags=re.IGNORECASE)
