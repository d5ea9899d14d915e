"""What users made in a database of a release survives our taking its name."""

import gzip
import warnings
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import InputError, InputWarning, read_results
from bilevel_bench.store import schema
from bilevel_bench.store.catalogue import entries

from helpers import TESTS, cli
from stored import DB, row, select, store


def released(number, statements=None):
    DB.write_bytes(gzip.decompress((TESTS / f"released/format-{number}/results.duckdb.gz").read_bytes()))
    return plain(statements or "SELECT 1")


def plain(*statements):
    with duckdb.connect(DB) as connection:
        return [connection.execute(statement).fetchall() for statement in statements]


@contextmanager
def told():
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield messages
    messages += [str(warning.message) for warning in caught]


@pytest.mark.wide
@pytest.mark.parametrize("number", [1, 2])
def test_our_own_old_views_are_replaced_in_silence(number):
    released(number, "CREATE VIEW mine AS FROM results; CREATE SEQUENCE logs; CREATE MACRO sources() AS 1")
    with told() as messages:
        store([row()])
    assert (messages, [entry for entry in plain("SHOW TABLES")[0] if "own" in entry[0]]) == ([], [])
    assert plain("FROM mine ORDER BY run_id") == plain("FROM results ORDER BY run_id")


@pytest.mark.wide
@pytest.mark.parametrize("number", [1, 2, 3])
@pytest.mark.parametrize(("kind", "name"), [("table", "Instances"), ("view", "LOGS"), ("view", "results")])
def test_it_is_kept_and_its_views_give_what_they_gave(number, kind, name):
    released(number)
    runs = read_results(DB)
    plain(f"DROP VIEW IF EXISTS {name}; CREATE {kind} {name} AS SELECT 7 AS n; CREATE VIEW mine AS FROM {name}")
    before, news = DB.read_bytes(), f"your {kind} '{name}' is called '{name}_own', since bilevel-bench uses its name"
    with told() as messages:
        assert (select("FROM mine"), select(f"FROM {name}_own"), read_results(DB)) == ([(7,)], [(7,)], runs)
        assert DB.read_bytes() == before
        store([row()])
    assert messages == [f"{DB}: in what is read from it, {news}", f"{DB}: from now on, {news}"]
    assert plain("FROM mine", f"FROM {name}_own", "SELECT count(*) FROM results") == [
        [(7,)],
        [(7,)],
        [(len(runs) + 1,)],
    ]


DEPENDENTS = {
    "qualified": "SELECT main.instances.n FROM test.main.instances",
    "aliased": "SELECT i.n AS instances, 'FROM main.instances' AS t FROM \"INSTANCES\" i ORDER BY n DESC",
    "joined": "SELECT instances.n, logs.instances FROM (SELECT 1), instances JOIN logs ON true",
    "shadowed": "WITH instances AS (SELECT n + 1 AS n FROM instances) FROM instances",
    "a_nested": "SELECT (SELECT max(n) FROM instances), * FROM shadowed",
    "by_text": "FROM query_table('instances')",
    "by_macros": "SELECT total(), total(more := 5), n FROM above(1)",
    "other.outer": "FROM instances",
    "apart.inner": "SELECT n FROM instances UNION ALL SELECT n FROM main.instances",
    '"odd AS name"("a AS b")': "SELECT n FROM instances",
}


@pytest.mark.wide
@pytest.mark.filterwarnings("ignore:.*is called")
def test_every_kind_of_reference_follows():
    views = "".join(f"CREATE VIEW {name} AS {query};" for name, query in sorted(DEPENDENTS.items(), reverse=True))
    released(
        1,
        """
        CREATE SCHEMA other; CREATE SCHEMA apart; CREATE TABLE apart.instances AS SELECT 99 AS n;
        CREATE TABLE instances (n INTEGER PRIMARY KEY); INSERT INTO instances VALUES (1), (2);
        CREATE TABLE instances_own AS SELECT 'taken'; CREATE UNIQUE INDEX by_n ON instances (n);
        CREATE TABLE notes (n INTEGER REFERENCES instances (n), twice AS (2 * n)); INSERT INTO notes VALUES (2);
        CREATE INDEX of_notes ON notes (n); COMMENT ON TABLE notes IS 'it''s mine';
        COMMENT ON COLUMN notes.n IS 'a count';
        CREATE VIEW commented AS SELECT n FROM instances; COMMENT ON COLUMN commented.n IS 'a count';
        CREATE TABLE counts AS SELECT 3 AS sources; CREATE VIEW by_column AS FROM counts WHERE sources > 0;
        CREATE VIEW sources AS FROM by_column;
        CREATE VIEW logs AS SELECT count(*) AS instances FROM instances;
        CREATE MACRO total(more := 1) AS more + (SELECT sum(n) FROM instances);
        CREATE MACRO above(low) AS TABLE FROM instances WHERE n > low;
        """
        + views,
    )
    names = [name.partition("(")[0] for name in DEPENDENTS] + ["notes", "instances_own", "by_column"]
    queries = [query for name in names for query in (f"FROM {name}", f"SELECT column_name FROM (DESCRIBE {name})")]
    queries += ["SELECT index_name, is_unique FROM duckdb_indexes() ORDER BY 1"]
    queries += ["SELECT comment FROM duckdb_tables() WHERE table_name = 'notes'"]
    queries += ["SELECT comment FROM duckdb_columns() WHERE comment IS NOT NULL"]
    before = plain(*queries)
    store([row()])
    assert plain(*queries) == before
    assert plain("FROM instances_own_2", "FROM logs_own", "FROM sources_own") == [[(1,), (2,)], [(2,)], [(3,)]]
    with pytest.raises(duckdb.ConstraintException):
        plain("INSERT INTO notes VALUES (3)")


@pytest.mark.wide
def test_a_table_that_refers_to_itself_is_kept():
    released(1, "CREATE MACRO one() AS 1; CREATE TABLE sources (n INT PRIMARY KEY, parent INT REFERENCES sources (n))")
    plain("INSERT INTO sources VALUES (1, NULL)", "INSERT INTO sources VALUES (2, 1)")
    with pytest.warns(InputWarning, match="is called 'sources_own'"):
        store([row()])
    assert plain("FROM sources_own") == [[(1, None), (2, 1)]]


@pytest.mark.wide
def test_a_view_of_a_file_that_is_gone_is_kept_and_locks_nothing():
    Path("gone.csv").write_text("n\n1\n")
    released(1, "CREATE VIEW logs AS FROM 'gone.csv'; CREATE VIEW mine AS FROM logs")
    Path("gone.csv").rename("away.csv")
    with told() as messages:
        store([row()])
    assert "your view 'mine' fails here, so put the new names into it yourself" in messages[-1]
    Path("away.csv").rename("gone.csv")
    assert plain("FROM logs_own") == [[(1,)]]


@pytest.mark.wide
@pytest.mark.filterwarnings("ignore:.*is called", "ignore:.*'mine' has another name or type for its column 'twice")
def test_it_holds_for_any_name_that_a_later_format_adds(monkeypatch):
    later = {
        "formats/3.sql": "CREATE TABLE notes (ours INTEGER);\nCREATE SEQUENCE ids;\nCREATE INDEX fast ON notes (ours);",
        "views.sql": "CREATE OR REPLACE MACRO twice(a) AS 0;\nCREATE OR REPLACE MACRO listed() AS TABLE SELECT 0;",
    }
    script = schema._script
    monkeypatch.setattr(schema, "_script", lambda name: f"{script(name)}\n{later.get(name, '')}")
    released(
        2,
        """
        CREATE SEQUENCE IDs START 5; CREATE MACRO Twice(a, factor := 2) AS a * factor;
        CREATE TABLE Notes (id INTEGER DEFAULT nextval('ids'), n INTEGER); INSERT INTO notes (n) VALUES (10);
        CREATE TABLE other (n INTEGER); CREATE INDEX FAST ON other (n);
        CREATE MACRO listed() AS TABLE SELECT id, twice(n) AS m FROM notes;
        CREATE VIEW mine AS SELECT id, twice(m), 'twice(m)' FROM listed();
        """,
    )
    assert select("FROM mine") == [(5, 40, "twice(m)")]
    store([row()])
    plain("INSERT INTO notes_own (n) VALUES (1)")
    assert select("FROM mine") == [(5, 40, "twice(m)"), (6, 4, "twice(m)")]
    assert plain("SELECT twice(1), nextval('ids'), * FROM listed()") == [[(0, 1, 0)]]
    indexes = "SELECT index_name, table_name FROM duckdb_indexes() ORDER BY 2"
    assert select(indexes) == [("fast", "notes"), ("FAST_own", "other")]


def test_every_name_that_we_make_is_known_beforehand():
    store([row()])
    scripts = [f"formats/{number + 1}.sql" for number in range(schema.SCHEMA_VERSION)] + ["views.sql"]
    with duckdb.connect(DB) as connection:
        assert {entry.key for entry in entries(connection)} == schema._created_keys(*map(schema._script, scripts))


def test_what_cannot_be_moved_is_named_and_nothing_changes():
    released(1, "ALTER TABLE stored_runs ADD COLUMN log VARCHAR")
    before = DB.read_bytes()
    with pytest.raises(InputError, match=r"^test.duckdb: cannot bring it to format .* name .?log.? already exists"):
        store([row()])
    assert DB.read_bytes() == before


@pytest.mark.wide
def test_the_commands_say_so():
    released(1, "CREATE TABLE sources AS SELECT 7")
    assert "your table 'sources' is called 'sources_own'" in cli("query", "--db", DB).stderr
    assert "from now on" in cli("labels", "rename", "released", "new", "--db", DB).stderr
    assert cli("query", "FROM sources_own", "--format", "raw", "--db", DB).stdout == "7\n"
