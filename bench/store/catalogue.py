"""The tables, views, macros, indexes and sequences of a database, ours and its user's."""

import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import duckdb
from duckdb import DuckDBPyConnection

Name = tuple[str, str]
"""A namespace, and a name in lower case."""

WORD = r'(?:"(?:[^"]|"")*"|[^\s".(),]+)'
_HEAD = re.compile(rf"CREATE (UNIQUE )?(\w+) (?:({WORD})\.)*({WORD})")
_ENTRIES = """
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


def name_of(kind: str, name: str) -> Name:
    return {"view": "table", "macro table": "macro"}.get(kind.lower(), kind.lower()), name.lower()


def quoted(text: str, mark: str = '"') -> str:
    return mark + text.replace(mark, 2 * mark) + mark


class CatalogueEntry(NamedTuple):
    kind: str
    schema: str
    name: str
    sql: str = ""
    comment: str | None = None
    column_comments: list[tuple[str, str]] | None = None

    @property
    def key(self) -> Name:
        """Outside the schema that we use, it equals no name of ours."""
        return name_of(self.kind, self.name if self.schema == "main" else f"{self.schema}.{self.name}")

    @property
    def path(self) -> str:
        return f"{quoted(self.schema)}.{quoted(self.name)}"

    @property
    def body(self) -> str:
        """Its definition, from after its name."""
        return _HEAD.sub("", self.sql, count=1).rstrip(";")

    def create(self, connection: DuckDBPyConnection, body: str) -> None:
        how = "UNIQUE" if self.sql.startswith("CREATE UNIQUE") else "" if self.kind == "index" else "OR REPLACE"
        path = quoted(self.name) if self.kind == "index" else self.path
        connection.execute(f"CREATE {how} {self.kind.split()[0]} {path}{body}")
        if self.comment is not None:
            connection.execute(f"COMMENT ON {self.kind} {self.path} IS " + quoted(self.comment, "'"))
        for column, comment in self.column_comments or ():
            connection.execute(f"COMMENT ON COLUMN {self.path}.{quoted(column)} IS " + quoted(comment, "'"))

    def can_be_created(self, connection: DuckDBPyConnection, body: str | None = None) -> bool:
        """Returns whether DuckDB accepts it, with its present body or this one. A view may read a file that is gone."""
        # An error would end our transaction, so the trial has its own.
        with connection.cursor() as trial:
            trial.begin()
            try:
                self._replace(name=f"{self.name} on trial").create(trial, body or self.body)
            except duckdb.Error:
                return False
            return True


def entries(connection: DuckDBPyConnection) -> list[CatalogueEntry]:
    """A table or an index comes after all that it needs. Macros lack their SQL."""
    return list(map(CatalogueEntry._make, connection.execute(_ENTRIES).fetchall()))


def column_types(connection: DuckDBPyConnection, relation: str) -> dict[str, str]:
    """Returns the type of each column of a table or view as last committed. A view that fails has no columns."""
    # An error would end the caller's transaction, so this uses another.
    with connection.cursor() as cursor:
        try:
            described = cursor.execute(f"DESCRIBE SELECT * FROM {relation}").fetchall()
        except duckdb.Error:
            return {}
    return {name: sql_type for name, sql_type, *_ in described}


def with_macros(connection: DuckDBPyConnection, listed: list[CatalogueEntry], names: list[str]) -> list[CatalogueEntry]:
    """Only an export shows a macro's defaults. That is dear, so it needs a macro with one of `names` in it."""
    macros = "SELECT function_name || ' ' || macro_definition FROM duckdb_functions() WHERE NOT internal"
    if not any(name in str(text).lower() for (text,) in connection.execute(macros).fetchall() for name in names):
        return listed
    with tempfile.TemporaryDirectory() as folder:
        connection.execute("EXPORT DATABASE " + quoted(folder, "'"))
        statements = connection.extract_statements(Path(folder, "schema.sql").read_text(encoding="utf-8"))
    heads = (_HEAD.match(statement.query.strip(";\n")) for statement in statements)
    texts = {((h[3] or "main").strip('"'), h[4].strip('"')): h.string for h in heads if h and h[2] == "MACRO"}
    return [entry._replace(sql=entry.sql or texts.get((entry.schema, entry.name), "")) for entry in listed]
