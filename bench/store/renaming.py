"""Renames a user's object whose name an upgrade needs, and updates the user's other objects that refer to it.

An object is a table, view, macro, index or sequence. For example, format 2 added the view `logs`. If the user already
has a table `logs`, `schema.upgrade` calls this module to rename it to `logs_own`. References to it change in two ways:

- Where an index, a foreign key, a call of a macro or `nextval` has the old name, the name is replaced in the SQL.
- A query that reads the table is wrapped, as in `WITH logs AS (FROM main.logs_own) FROM (query)`. The query itself
  keeps the name, because `logs` in it could also be a column or an alias, and only DuckDB can tell which.
"""

import re
from collections.abc import Collection, Mapping

from duckdb import DuckDBPyConnection

from bilevel_bench.store.catalogue import IDENTIFIER, CatalogueEntry, ObjectKey, sql_name, with_macro_sql
from bilevel_bench.store.query_rewriting import replace_outside_quotes, with_queries_rewritten

_NewNames = Mapping[ObjectKey, str]
"""The new name of each object that is renamed, by its old key."""

# For each namespace, the pattern of a reference in the SQL that DuckDB prints. {} stands for the object's name.
_REFERENCE_PATTERNS = {
    # `ON name(` in an index, or `REFERENCES name(` in a foreign key
    "table": r'(?P<prefix>(?:^ ON|\bREFERENCES) (?:\S*main\.)?)"?{}"?(?= ?\(| USING )',
    # `name(`
    "macro": r'(?<![\w"])"?{}"?(?=\()',
    # `nextval('name')` or `currval('name')`
    "sequence": r"""\b(?P<prefix>(?:next|curr)val\('(?:\S*main\.)?)"?{}"?(?='\))""",
}
# Finds the name of each generated column in a table's body.
_GENERATED_COLUMN = re.compile(rf"(?:^\(|, )({IDENTIFIER}) (?:[^,()]|\([^)]*\))* GENERATED ALWAYS")


def rename_clashing_objects(
    connection: DuckDBPyConnection, user_objects: list[CatalogueEntry], needed_keys: Collection[ObjectKey]
) -> list[str]:
    """Renames the user's objects that have one of the needed keys, and returns warnings for the user.

    A key is an object's namespace and lower-case name. `needed_keys` are those of the objects that the upgrade creates.
    This function must run in the upgrade's transaction, before our own tables change.
    """
    clashing = [entry for entry in user_objects if entry.key in needed_keys]
    if not clashing:
        return []
    taken_names = {key.name for key in needed_keys} | {entry.key.name for entry in user_objects}
    new_names = {entry.key: _free_name(entry.name, taken_names) for entry in clashing}
    messages = [
        f"your {entry.keyword} {entry.name!r} is called {new_names[entry.key]!r}, since bilevel-bench uses its name"
        for entry in clashing
    ]
    user_objects = with_macro_sql(connection, user_objects, [key.name for key in new_names])
    new_bodies = []
    for entry in user_objects:
        if not entry.is_view_or_macro:
            continue
        body = _redirected_body(connection, entry, user_objects, new_names)
        if body == entry.body:
            continue
        if entry.can_be_created(connection):
            new_bodies.append((_renamed(entry, new_names), body))
        else:
            messages.append(f"your {entry.kind} {entry.name!r} fails here, so put the new names into it yourself")
    _apply(connection, user_objects, new_names, new_bodies)
    return messages


def _free_name(name: str, taken_names: Collection[str]) -> str:
    """Returns the first of NAME_own, NAME_own_2 and so on that is not taken."""
    candidate = f"{name}_own"
    number = 1
    while candidate.lower() in taken_names:
        number += 1
        candidate = f"{name}_own_{number}"
    return candidate


def _renamed(entry: CatalogueEntry, new_names: _NewNames) -> CatalogueEntry:
    """Returns the entry with its new name, if it has one. The database is not changed."""
    return entry._replace(name=new_names.get(entry.key, entry.name))


def _apply(
    connection: DuckDBPyConnection,
    user_objects: list[CatalogueEntry],
    new_names: _NewNames,
    new_bodies: list[tuple[CatalogueEntry, str]],
) -> None:
    """Renames the objects, and creates each view or macro of `new_bodies` with the body that is paired with it.

    DuckDB checks a view when it is created, and the view may read another that still uses an old name. So every old
    name must work until the end. A renamed table or view gets a forwarding view, which has the old name and selects
    all from the new one. A macro or sequence is copied to its new name. The forwarding views and the originals of those
    copies are dropped last.
    """
    clashing = [entry for entry in user_objects if entry.key in new_names]
    to_forward = [
        entry
        for entry in clashing
        if entry.kind == "table" or (entry.kind == "view" and entry.can_be_created(connection))
    ]
    to_copy = [entry for entry in clashing if entry.key.namespace in ("macro", "sequence")]
    for entry in to_copy:
        _renamed(entry, new_names).create(connection, entry.body)
    _rename_tables_views_and_indexes(connection, user_objects, new_names)
    forwarding_views = []
    for entry in to_forward:
        view = CatalogueEntry("view", entry.schema, entry.name)
        view.create(connection, f" AS FROM {_renamed(entry, new_names).qualified_name}")
        forwarding_views.append(view)
    for entry, body in new_bodies:
        entry.create(connection, body)
    for entry in forwarding_views + to_copy:
        connection.execute(f"DROP {entry.kind} {entry.qualified_name}")


def _rename_tables_views_and_indexes(
    connection: DuckDBPyConnection, user_objects: list[CatalogueEntry], new_names: _NewNames
) -> None:
    """Gives the clashing tables, views and indexes their new names.

    DuckDB cannot rename an index, or a table on which an index or a foreign key depends. So such objects, and the
    tables and indexes that depend on a renamed object, are dropped and created again, with their rows.
    """
    to_rebuild = _objects_to_rebuild(user_objects, new_names)
    for entry in reversed(to_rebuild):  # dependent objects first
        if entry.kind == "table":
            _save_rows(connection, entry)
        connection.execute(f"DROP {entry.kind} {entry.qualified_name}")
    for entry in user_objects:
        if entry.key in new_names and entry.key.namespace == "table" and entry not in to_rebuild:
            connection.execute(f"ALTER {entry.kind} {entry.qualified_name} RENAME TO {sql_name(new_names[entry.key])}")
    for entry in to_rebuild:
        rebuilt = _renamed(entry, new_names)
        rebuilt.create(connection, _with_new_references(entry.body, new_names))
        if entry.kind == "table":
            _restore_rows(connection, entry, rebuilt)


def _objects_to_rebuild(user_objects: list[CatalogueEntry], new_names: _NewNames) -> list[CatalogueEntry]:
    """Returns the tables and indexes that must be dropped and created again, each after those that it depends on."""
    indexes = [entry for entry in user_objects if entry.kind == "index"]
    changing_keys = set(new_names)
    to_rebuild = []
    for entry in user_objects:
        if entry.kind not in ("table", "index"):
            continue
        is_or_has_index = entry.kind == "index" or any(_refers_to(index, {entry.key}) for index in indexes)
        if (entry.key in new_names and is_or_has_index) or _refers_to(entry, changing_keys):
            to_rebuild.append(entry)
            changing_keys.add(entry.key)
    return to_rebuild


def _backup_name(table: CatalogueEntry) -> str:
    """Returns the quoted name of the temporary table that holds this table's rows while it is rebuilt."""
    # The schema and the name are quoted again as one name, so tables of different schemas get different backups.
    return sql_name(table.qualified_name)


def _save_rows(connection: DuckDBPyConnection, table: CatalogueEntry) -> None:
    """Copies the table's rows to a temporary table, without the generated columns, which cannot be inserted."""
    generated = ", ".join(_GENERATED_COLUMN.findall(table.body))
    columns = f"* EXCLUDE ({generated})" if generated else "*"
    connection.execute(f"CREATE TEMPORARY TABLE {_backup_name(table)} AS SELECT {columns} FROM {table.qualified_name}")


def _restore_rows(connection: DuckDBPyConnection, old_table: CatalogueEntry, new_table: CatalogueEntry) -> None:
    """Moves the rows that `_save_rows` saved into the rebuilt table."""
    backup = _backup_name(old_table)
    insert = f"INSERT INTO {new_table.qualified_name} FROM {backup}"
    if _refers_to(old_table, {old_table.key}):
        # The table has a foreign key to itself. A row can refer only to one that is inserted already.
        for (row_id,) in connection.execute(f"SELECT rowid FROM {backup}").fetchall():
            connection.execute(f"{insert} WHERE rowid = {row_id}")
    else:
        connection.execute(insert)
    connection.execute(f"DROP TABLE {backup}")


def _refers_to(entry: CatalogueEntry, keys: Collection[ObjectKey]) -> bool:
    """Returns whether a table or index refers to one of these objects, which is so if renaming them changes its SQL."""
    return _with_new_references(entry.body, dict.fromkeys(keys, "")) != entry.body


def _with_new_references(sql: str, new_names: _NewNames) -> str:
    """Returns the SQL with the new names in all references that match _REFERENCE_PATTERNS."""
    for key, new_name in new_names.items():
        if key.namespace in _REFERENCE_PATTERNS:
            pattern = _REFERENCE_PATTERNS[key.namespace].format(re.escape(key.name))
            sql = replace_outside_quotes(pattern, new_name, sql)
    return sql


def _redirected_body(
    connection: DuckDBPyConnection, entry: CatalogueEntry, user_objects: list[CatalogueEntry], new_names: _NewNames
) -> str:
    """Returns the body of a view or macro, changed so that it refers to the renamed objects."""
    # In a schema other than main, an unqualified name means that schema's own object, if there is one.
    local_names = set()
    if entry.schema != "main":
        local_names = {other.name.lower() for other in user_objects if other.schema == entry.schema}
    renamed_tables = {
        key.name: new_name for key, new_name in new_names.items() if key.namespace == "table" and key != entry.key
    }

    def redirect(query: str, keyword: str) -> str:
        clauses = []
        for name, new_name in renamed_tables.items():
            # Matches main.NAME and DATABASE.main.NAME.
            qualified = rf'(?<![\w".])(?:{IDENTIFIER}\.)?main\."?{name}(?:"|\b)'
            # The query may read the table if its name occurs anywhere after a FROM, other than directly after AS.
            may_read_table = re.search(rf"FROM .*(?<!AS )\b{name}\b", query, re.IGNORECASE | re.DOTALL)
            if name in local_names:
                query = replace_outside_quotes(qualified, f"main.{new_name}", query)
            elif may_read_table:
                # A WITH clause applies only to an unqualified name, so main.NAME is shortened to NAME.
                query = replace_outside_quotes(qualified, name, query)
                clauses.append(f"{name} AS (FROM main.{new_name})")
        return f"WITH {', '.join(clauses)} {keyword} ({query})" if clauses else query

    return _with_new_references(with_queries_rewritten(connection, entry, redirect), new_names)
