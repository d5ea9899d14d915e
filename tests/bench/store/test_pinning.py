"""A user's views and macros give what they gave when an upgrade adds a column of a name that they use."""

import gzip
import warnings
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import InputWarning
from bilevel_bench.store import schema
from bilevel_bench.store.database import connect
from bilevel_bench.store.reader import reading

from helpers import TESTS
from stored import DB

# NEW stands for a column that the upgrade adds, and that the user's table `mine` has too.
SET_UP = """
    CREATE TABLE mine AS SELECT DISTINCT instance, 7.0 AS NEW FROM results;
    CREATE TABLE archive AS FROM results;
    CREATE SCHEMA other;
    CREATE VIEW plain AS SELECT * FROM results;
    CREATE VIEW other.plain AS FROM main.history;
    CREATE VIEW filtered AS WITH solved AS (FROM plain WHERE status = 'optimal') FROM solved ORDER BY run_id;
    CREATE TABLE notes AS SELECT DISTINCT instance, 1 AS n FROM results;
    CREATE MACRO twice(number) AS 2 * number;
    CREATE MACRO of_size(n1) AS TABLE SELECT run_id FROM results r NATURAL JOIN mine WHERE r.n1 > n1;
    CREATE VIEW noted AS SELECT r.*, 1 AS note FROM results r JOIN mine USING (instance);
    CREATE MACRO joined(low := 0) AS TABLE SELECT run_id, NEW FROM results JOIN mine USING (instance) WHERE NEW > low;
    CREATE MACRO everything() AS TABLE FROM results;
    CREATE MACRO total() AS (SELECT count(*) FROM results NATURAL JOIN mine);
    CREATE MACRO with_mine(t) AS TABLE SELECT run_id FROM query_table(t) NATURAL JOIN mine;
"""
AFFECTED = {
    "ambiguous": "SELECT run_id, NEW FROM results JOIN mine USING (instance)",
    '"Natural join"': "SELECT run_id FROM history NATURAL JOIN mine",
    "duplicates": "SELECT * FROM results JOIN mine USING (instance)",
    "more_duplicates": "SELECT * FROM results r JOIN mine m ON r.instance = m.instance",
    "united": "SELECT * FROM results UNION ALL SELECT * FROM archive",
    "correlated": "SELECT instance FROM mine WHERE EXISTS (SELECT 1 FROM results WHERE NEW = 7)",
    "aliased": "SELECT run_id, n1 + 1 AS NEW FROM results WHERE NEW > 0",
    "qualified": 'SELECT main.results.run_id FROM test.main."RESULTS" NATURAL JOIN mine',
    "by_database": "SELECT run_id FROM test.results NATURAL JOIN mine",
    "shadowing": "WITH results AS (FROM main.results WHERE n1 > 0) SELECT run_id FROM results NATURAL JOIN mine",
    "on_affected": "SELECT * FROM duplicates",
    "on_plain": "SELECT run_id FROM filtered NATURAL JOIN mine",
    "other.on_plain": "SELECT run_id FROM other.plain NATURAL JOIN main.mine",
    "on_tables": "SELECT run_id FROM stored_runs NATURAL JOIN mine",
    "by_macros": "SELECT *, total() AS total FROM joined()",
    "on_macro": "SELECT run_id FROM everything() NATURAL JOIN mine",
    "into_macro": "FROM with_mine('results')",
    "by_text": "FROM query('SELECT run_id FROM results NATURAL JOIN mine')",
    "by_pattern": "SELECT COLUMNS('bound|seconds') FROM results",
    "by_using": "SELECT run_id FROM results JOIN mine a USING (instance) JOIN mine b USING (NEW)",
    "same_alias": "SELECT instance FROM mine m WHERE EXISTS (SELECT 1 FROM results m WHERE m.NEW = 7)",
    "in_subqueries": "SELECT run_id FROM (SELECT DISTINCT ON (run_id) * FROM results) NATURAL JOIN (FROM mine)",
    "by_position": "SELECT n FROM (FROM results JOIN notes USING (instance)) t(POSITIONS, n)",
    "whole_rows": "SELECT run_id, len(json_keys(to_json(r))) AS n FROM results r",
}
UNAFFECTED = {
    "counts": "SELECT backend, count(*) AS n FROM results GROUP BY ALL ORDER BY 1",
    "qualified_by_mine": "SELECT run_id, m.NEW FROM results JOIN mine m USING (instance)",
    "no_common_name": "SELECT run_id, n FROM results NATURAL JOIN notes",
    "by_plain_macro": "SELECT twice(n1) AS n, 'NEW' AS note FROM results",
}


def release_with(number, statements):
    DB.write_bytes(gzip.decompress((TESTS / f"released/format-{number}/results.duckdb.gz").read_bytes()))
    with duckdb.connect(DB) as connection:
        positions = ", ".join(f"c{i}" for i, _ in enumerate(connection.sql("FROM results").columns))
        connection.execute(statements.replace("POSITIONS", positions))


def outputs(connection, names):
    """The column names of each view, and its rows in those columns that no release judges anew."""
    found = {}
    for name in names:
        relation = connection.sql(f"FROM {name}")
        compared = [
            i for i, column in enumerate(relation.columns) if column in ("run_id", "late_objective", "total", "n")
        ]
        found[name] = relation.columns, sorted([values[i] for i in compared] for values in relation.fetchall())
    return found


def upgrade():
    """Upgrades the file, and returns the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        connect(DB, read_only=False, patience=0).close()
    return [str(warning.message) for warning in caught]


@pytest.mark.wide
@pytest.mark.filterwarnings("error")
def test_affected_views_give_what_they_gave_and_the_others_gain_the_columns():
    views = "".join(f"CREATE VIEW {name} AS {query};" for name, query in (AFFECTED | UNAFFECTED).items())
    release_with(1, (SET_UP + views).replace("NEW", "late_objective"))
    names = [*AFFECTED, *UNAFFECTED, "joined(low := 1)", "of_size(0)"]
    definition = f"SELECT sql FROM duckdb_views WHERE view_name IN {tuple(UNAFFECTED)} ORDER BY view_name"
    with duckdb.connect(DB) as connection:
        before = outputs(connection, names)
        unaffected = connection.execute(definition).fetchall()
    assert all(rows for _, rows in before.values())
    assert upgrade() == []
    with duckdb.connect(DB) as connection:
        assert outputs(connection, names) == before
        assert connection.execute(definition).fetchall() == unaffected
        columns = connection.sql("FROM results").columns
        assert connection.sql("FROM plain").columns == connection.sql("FROM filtered").columns == columns
        assert connection.sql("FROM noted").columns == [*columns, "note"]


@pytest.mark.sampled
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_view_gives_the_same_rows_when_an_old_file_is_only_read(number):
    release_with(
        number,
        "CREATE TABLE mine AS SELECT DISTINCT instance, 7 AS late_objective FROM results;"
        "CREATE VIEW joined AS FROM results NATURAL JOIN mine",
    )
    with duckdb.connect(DB) as connection:
        before = outputs(connection, ["joined"])
    content = DB.read_bytes()
    with reading(DB) as connection:
        assert outputs(connection, ["joined"]) == before
    assert DB.read_bytes() == content


@pytest.mark.wide
def test_it_holds_over_two_upgrades_for_any_name(monkeypatch):
    release_with(
        3,
        "CREATE TABLE mine AS SELECT DISTINCT instance, 7 AS late_objective, 8 AS Later FROM results;"
        "CREATE VIEW joined AS FROM results NATURAL JOIN mine",
    )
    with duckdb.connect(DB) as connection:
        before = outputs(connection, ["joined"])
    assert upgrade() == []
    script = schema._script
    later = {f"formats/{schema.SCHEMA_VERSION + 1}.sql": "ALTER TABLE stored_runs ADD COLUMN later INTEGER;"}
    monkeypatch.setattr(schema, "_script", lambda name: later.get(name) or script(name))
    monkeypatch.setattr(schema, "SCHEMA_VERSION", schema.SCHEMA_VERSION + 1)
    with duckdb.connect(DB) as connection:
        assert schema.upgrade(connection, schema.SCHEMA_VERSION - 1) == []
        assert "later" in connection.sql("FROM results").columns
        assert outputs(connection, ["joined"]) == before


def test_a_view_is_pinned_and_follows_a_renaming_without_being_run():
    release_with(
        1,
        "CREATE SEQUENCE calls; CREATE TABLE sources AS SELECT DISTINCT instance, 7 AS late_objective FROM results;"
        "CREATE VIEW logs AS FROM results;"
        "CREATE MACRO counted(low := 0) AS (SELECT count(*) FROM results NATURAL JOIN sources WHERE n1 > low);"
        "CREATE VIEW joined AS SELECT nextval('calls') AS call FROM logs NATURAL JOIN sources",
    )
    assert all("is called" in message for message in upgrade())
    with duckdb.connect(DB) as connection:
        [(runs,)] = connection.execute("SELECT count(*) FROM results").fetchall()
        assert connection.execute("SELECT min(call), max(call) FROM joined").fetchall() == [(1, runs)]
        assert connection.execute("SELECT counted()").fetchall() == [(runs,)]


def test_a_view_that_cannot_be_pinned_is_named_and_no_other_is():
    Path("gone.csv").write_text("instance,late_objective\ni,1\n")
    release_with(
        3,
        "CREATE VIEW of_a_file AS SELECT run_id FROM results NATURAL JOIN 'gone.csv';"
        "CREATE VIEW in_text AS SELECT run_id FROM query_table('main.results') NATURAL JOIN (SELECT 4 AS n1);"
        "CREATE VIEW unaffected AS SELECT run_id FROM results JOIN 'gone.csv' USING (instance);"
        "CREATE VIEW two_meanings AS WITH results AS (SELECT 1 AS n1) FROM results r NATURAL JOIN main.results",
    )
    Path("gone.csv").unlink()
    messages = sorted(upgrade())
    for name, message in zip(("in_text", "of_a_file", "two_meanings"), messages, strict=True):
        assert f"your view '{name}' may fail or give other rows" in message and "late_objective" in message


def test_a_view_whose_columns_change_in_any_other_way_is_named():
    """DuckDB prints 1.5e0 otherwise than it was typed, which changes the column's name or its type."""
    release_with(3, "CREATE VIEW constant AS SELECT 1.5e0 FROM results NATURAL JOIN history")
    with duckdb.connect(DB) as connection:
        before = connection.execute("DESCRIBE constant").fetchall()
    is_named = any("your view 'constant' has another name or type" in message for message in upgrade())
    with duckdb.connect(DB) as connection:
        assert is_named == (connection.execute("DESCRIBE constant").fetchall() != before)
