"""Lists the tables, views, macros, indexes and sequences of a database, and creates them again from their SQL.

Users may add such objects to the results database. An upgrade (`schema.py`) must keep them working, so it reads them
here as catalogue entries, and `pinning.py` and `renaming.py` create changed versions of them.
"""

import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import duckdb
from duckdb import DuckDBPyConnection

IDENTIFIER = r'(?:"(?:[^"]|"")*"|[^\s".(),]+)'
"""A regular expression for one SQL name, with or without double quotes."""
# The start of a CREATE statement, up to the end of the object's name. `schema` is the last qualifier before the name.
_CREATE_HEAD = re.compile(rf"CREATE (?:UNIQUE )?(?P<kind>\w+) (?:(?P<schema>{IDENTIFIER})\.)*(?P<name>{IDENTIFIER})")
# Gives the fields of CatalogueEntry. The order is by kind (`rank`), and then by DuckDB's object id (`oid`),
# which puts older objects first.
_ENTRIES_QUERY = """
    SELECT kind, schema_name, name, sql, comment, (
        SELECT list((column_name, comment)) FROM duckdb_columns() WHERE table_oid = oid AND comment IS NOT NULL
    ) FROM (
        SELECT 1, sequence_oid, 'sequence', database_name, schema_name, sequence_name, sql, comment
        FROM duckdb_sequences()
        UNION SELECT 2, function_oid, if(function_type = 'macro', 'macro', 'macro table'), database_name, schema_name,
            function_name, '', comment FROM duckdb_functions() WHERE NOT internal AND macro_definition IS NOT NULL
        UNION SELECT 3, table_oid, 'table', database_name, schema_name, table_name, sql, comment FROM duckdb_tables()
        UNION SELECT 4, index_oid, 'index', database_name, schema_name, index_name, sql, comment FROM duckdb_indexes()
        UNION SELECT 5, view_oid, 'view', database_name, schema_name, view_name, sql, comment FROM duckdb_views
    ) entries(rank, oid, kind, database_name, schema_name, name, sql, comment)
    WHERE database_name = current_database() ORDER BY rank, oid
"""


class ObjectKey(NamedTuple):
    """Identifies an object. Two objects with equal keys cannot exist together."""

    namespace: str
    """One of "table", "macro", "index" and "sequence". Views share the namespace of tables."""
    name: str
    """In lower case, since DuckDB ignores the case of names."""


def object_key(kind: str, name: str) -> ObjectKey:
    """Returns the key of an object of this kind, such as "VIEW", and this name."""
    kind = kind.lower()
    namespace = {"view": "table", "macro table": "macro"}.get(kind, kind)
    return ObjectKey(namespace, name.lower())


def sql_name(name: str) -> str:
    """Returns the name as a quoted SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


def sql_string(text: str) -> str:
    """Returns the text as an SQL string literal."""
    return "'" + text.replace("'", "''") + "'"


class CatalogueEntry(NamedTuple):
    """One object of a database."""

    kind: str
    """One of "table", "view", "index", "sequence", "macro" (giving a value) and "macro table" (giving rows)."""
    schema: str
    name: str
    sql: str = ""
    """Its CREATE statement, as DuckDB prints it."""
    comment: str | None = None
    column_comments: list[tuple[str, str]] | None = None
    """Pairs of a column's name and its comment."""

    @property
    def key(self) -> ObjectKey:
        """Its key. Outside the schema `main`, the key's name is SCHEMA.NAME.

        All objects of bilevel-bench are in `main`, so an object in another schema never has the key of one of them.
        """
        return object_key(self.kind, self.name if self.schema == "main" else f"{self.schema}.{self.name}")

    @property
    def keyword(self) -> str:
        """Its kind as a CREATE statement names it, which is "macro" for both kinds of macro."""
        return self.kind.split()[0]

    @property
    def is_view_or_macro(self) -> bool:
        return self.keyword in ("view", "macro")

    @property
    def qualified_name(self) -> str:
        """Its schema and name, quoted for SQL."""
        return f"{sql_name(self.schema)}.{sql_name(self.name)}"

    @property
    def body(self) -> str:
        """The part of its CREATE statement after its name, such as " AS SELECT ..." for a view."""
        return _CREATE_HEAD.sub("", self.sql, count=1).rstrip(";")

    def create(self, connection: DuckDBPyConnection, body: str) -> None:
        """Creates the object with this body and its comments. Unless it is an index, it replaces any of that name."""
        if self.kind == "index":
            unique = "UNIQUE" if self.sql.startswith("CREATE UNIQUE") else ""
            connection.execute(f"CREATE {unique} INDEX {sql_name(self.name)}{body}")
        else:
            connection.execute(f"CREATE OR REPLACE {self.keyword} {self.qualified_name}{body}")
        if self.comment is not None:
            connection.execute(f"COMMENT ON {self.kind} {self.qualified_name} IS {sql_string(self.comment)}")
        for column, comment in self.column_comments or ():
            connection.execute(f"COMMENT ON COLUMN {self.qualified_name}.{sql_name(column)} IS {sql_string(comment)}")

    def can_be_created(self, connection: DuckDBPyConnection, body: str | None = None) -> bool:
        """Returns whether DuckDB accepts the object, with `body` if that is given. It changes nothing.

        Even an existing view may be refused, as when it reads a file that is gone.
        """
        # An error would end the caller's transaction, so the trial has its own transaction, which is never committed.
        with connection.cursor() as trial:
            trial.begin()
            try:
                self._replace(name=f"{self.name} on trial").create(trial, body or self.body)
            except duckdb.Error:
                return False
            return True


def entries(connection: DuckDBPyConnection) -> list[CatalogueEntry]:
    """Returns all objects of the database. Each table and index comes after all that it depends on.

    The `sql` of a macro is empty; `with_macro_sql` supplies it.
    """
    return [CatalogueEntry(*row) for row in connection.execute(_ENTRIES_QUERY).fetchall()]


def column_types(connection: DuckDBPyConnection, relation: str) -> dict[str, str]:
    """Returns the type of each column of a table or view as last committed. A view that fails has no columns."""
    # An error would end the caller's transaction, so the query runs in a separate transaction.
    with connection.cursor() as cursor:
        try:
            described = cursor.execute(f"DESCRIBE SELECT * FROM {relation}").fetchall()
        except duckdb.Error:
            return {}
    return {name: sql_type for name, sql_type, *_ in described}


def with_macro_sql(
    connection: DuckDBPyConnection, objects: list[CatalogueEntry], names: list[str]
) -> list[CatalogueEntry]:
    """Returns the objects with each macro's `sql` filled in, if any macro's name or text contains one of `names`.

    Only an export of the whole database shows a macro's full SQL, with its parameters' defaults. An export is slow,
    so the objects are returned unchanged if no macro involves the names, which are in lower case.
    """
    query = "SELECT function_name || ' ' || macro_definition FROM duckdb_functions() WHERE NOT internal"
    macro_texts = [str(text).lower() for (text,) in connection.execute(query).fetchall()]
    if not any(name in text for text in macro_texts for name in names):
        return objects
    macro_sql = _exported_macros(connection)
    return [entry._replace(sql=entry.sql or macro_sql.get((entry.schema, entry.name), "")) for entry in objects]


def _exported_macros(connection: DuckDBPyConnection) -> dict[tuple[str, str], str]:
    """Returns the CREATE statement of each macro, by its schema and name."""
    with tempfile.TemporaryDirectory() as folder:
        connection.execute(f"EXPORT DATABASE {sql_string(folder)}")
        statements = connection.extract_statements(Path(folder, "schema.sql").read_text(encoding="utf-8"))
    macro_sql = {}
    for statement in statements:
        sql = statement.query.strip(";\n")
        head = _CREATE_HEAD.match(sql)
        if head and head["kind"] == "MACRO":
            schema = (head["schema"] or "main").strip('"')
            macro_sql[schema, head["name"].strip('"')] = sql
    return macro_sql
