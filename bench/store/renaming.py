"""Renames what a user made under a name that we need, and has all that refers to it follow."""

import re
from collections.abc import Collection, Mapping
from itertools import chain, count

from duckdb import DuckDBPyConnection

from bilevel_bench.store.catalogue import WORD, CatalogueEntry, Name, quoted, with_macros
from bilevel_bench.store.query_rewriting import outside_quotes, with_queries_rewritten

# DuckDB prints every definition in one style. The group is what comes before the name.
_REFERENCES = {
    "table": r'((?:^ ON|\bREFERENCES) (?:\S*main\.)?)"?{}"?(?= ?\(| USING )',
    "macro": r'(?<![\w"])()"?{}"?(?=\()',
    "sequence": r"""\b((?:next|curr)val\('(?:\S*main\.)?)"?{}"?(?='\))""",
}
_GENERATED = re.compile(rf"(?:^\(|, )({WORD}) (?:[^,()]|\([^)]*\))* GENERATED ALWAYS")


def make_way(connection: DuckDBPyConnection, theirs: list[CatalogueEntry], wanted: Collection[Name]) -> list[str]:
    """Frees the wanted names, before the transaction changes our tables. Returns what the user must be told."""
    clashing = [entry for entry in theirs if entry.key in wanted]
    if not clashing:
        return []
    taken = {name for _, name in (*wanted, *(entry.key for entry in theirs))}
    new = {entry.key: _free_name(entry.name, taken) for entry in clashing}
    told = [
        f"your {entry.kind.split()[0]} {entry.name!r} is called {new[entry.key]!r}, since bilevel-bench uses its name"
        for entry in clashing
    ]
    theirs = with_macros(connection, theirs, [name for _, name in new])

    def renamed(entry: CatalogueEntry) -> CatalogueEntry:
        return entry._replace(name=new.get(entry.key, entry.name))

    queries = []
    for entry in theirs:
        if entry.kind.startswith(("view", "macro")) and (body := _query(connection, entry, theirs, new)) != entry.body:
            if entry.can_be_created(connection):
                queries.append((renamed(entry), body))
            else:
                told.append(f"your {entry.kind} {entry.name!r} fails here, so put the new names into it yourself")
    working = (e for e in clashing if e.kind == "table" or (e.kind == "view" and e.can_be_created(connection)))
    stand_ins = [CatalogueEntry("view", entry.schema, entry.name) for entry in working]
    copied = [entry for entry in theirs if entry.key in new and entry.key[0] in ("macro", "sequence")]
    for entry in copied:
        renamed(entry).create(connection, entry.body)
    _move(connection, theirs, new)
    # The old names work until the end, so the order of the views and macros cannot matter.
    for entry in stand_ins:
        entry.create(connection, f" AS FROM {renamed(entry).path}")
    for entry, body in queries:
        entry.create(connection, body)
    for entry in stand_ins + copied:
        connection.execute(f"DROP {entry.kind} {entry.path}")
    return told


def _free_name(name: str, taken: Collection[str]) -> str:
    names = chain([f"{name}_own"], (f"{name}_own_{number}" for number in count(2)))
    return next(name for name in names if name.lower() not in taken)


def _move(connection: DuckDBPyConnection, theirs: list[CatalogueEntry], new: Mapping[Name, str]) -> None:
    """DuckDB renames no index, and no table that anything depends on. So those that depend are made anew."""
    rebuilt, moving = [], set(new)
    indexes = [entry for entry in theirs if entry.kind == "index"]
    for entry in theirs:
        indexed = entry.key in new and (entry in indexes or any(_refers(index, {entry.key}) for index in indexes))
        if entry.kind in ("table", "index") and (indexed or _refers(entry, moving)):
            rebuilt.append(entry)
            moving.add(entry.key)
    for entry in reversed(rebuilt):
        if entry.kind == "table":
            generated = ", ".join(_GENERATED.findall(entry.body))
            columns = f"* EXCLUDE ({generated})" if generated else "*"
            connection.execute(f"CREATE TEMPORARY TABLE {quoted(entry.path)} AS SELECT {columns} FROM {entry.path}")
        connection.execute(f"DROP {entry.kind} {entry.path}")
    for entry in theirs:
        if entry.key in new and entry.key[0] == "table" and entry not in rebuilt:
            connection.execute(f"ALTER {entry.kind} {entry.path} RENAME TO {quoted(new[entry.key])}")
    for entry in rebuilt:
        now = entry._replace(name=new.get(entry.key, entry.name))
        now.create(connection, _redirected(entry.body, new))
        if entry.kind == "table":
            insert = f"INSERT INTO {now.path} FROM {quoted(entry.path)}"
            if _refers(entry, {entry.key}):  # a row can only refer to one that is there already
                for (row,) in connection.execute(f"SELECT rowid FROM {quoted(entry.path)}").fetchall():
                    connection.execute(f"{insert} WHERE rowid = {row}")
            else:
                connection.execute(insert)
            connection.execute(f"DROP TABLE {quoted(entry.path)}")


def _refers(entry: CatalogueEntry, names: Collection[Name]) -> bool:
    return _redirected(entry.body, dict.fromkeys(names, "")) != entry.body


def _redirected(sql: str, new: Mapping[Name, str]) -> str:
    """In all but the tables that a query reads."""
    for (space, name), to in new.items():
        if space in _REFERENCES:
            sql = outside_quotes(_REFERENCES[space].format(re.escape(name)), to, sql)
    return sql


def _query(
    connection: DuckDBPyConnection, entry: CatalogueEntry, theirs: list[CatalogueEntry], new: Mapping[Name, str]
) -> str:
    """The body of a view or macro. A WITH clause supplies the old names, so SQL itself tells tables from columns."""
    neighbours = {other.name.lower() for other in theirs if other.schema == entry.schema != "main"}
    tables = {key[1]: to for key, to in new.items() if key[0] == "table" and key != entry.key}

    def wrapped(query: str, select: str) -> str:
        clauses = []
        for name, to in tables.items():
            qualified = rf'(?<![\w".])()(?:{WORD}\.)?main\."?{name}(?:"|\b)'
            if name in neighbours:
                query = outside_quotes(qualified, f"main.{to}", query)
            elif re.search(rf"FROM .*(?<!AS )\b{name}\b", query, re.IGNORECASE | re.DOTALL):
                query = outside_quotes(qualified, name, query)
                clauses.append(f"{name} AS (FROM main.{to})")
        return f"WITH {', '.join(clauses)} {select} ({query})" if clauses else query

    return _redirected(with_queries_rewritten(connection, entry, wrapped), new)
