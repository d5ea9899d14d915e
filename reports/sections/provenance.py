"""Where and with what the runs were made, and the suites that repeat them."""

from collections.abc import Sequence

from duckdb import DuckDBPyConnection

from bilevel_bench.reports.elements.table import Column, Table
from bilevel_bench.reports.runs import Run


def provenance_table(connection: DuckDBPyConnection, runs: Sequence[Run]) -> Table:
    query = """
        SELECT label, backend || coalesce(' ' || solver_version, ''), count(*),
               printf('%g s, %d thread%s', time_limit, threads, if(threads = 1, '', 's'))
                   || coalesce(printf(', %g MB', memory_limit), '') || coalesce(printf(', L = %g', big_m), '')
                   || coalesce(', ' || nullif(parameters, '{}'), ''),
               printf('%s, %d cores, %s, host %s', cpu, cores, platform, host),
               printf('bilevel-bench %s, Python %s, %s', bench_version, python, libraries),
               git_revision, strftime(max(finished_at), '%Y-%m-%d')
        FROM results WHERE run_id IN (SELECT unnest(string_split(?, ' '))) GROUP BY 1, 2, 4, 5, 6, 7 ORDER BY ALL
    """
    columns = [Column("Label"), Column("Backend"), Column("Runs", "count"), Column("Limits")]
    columns += [
        Column("Machine", "prose"),
        Column("Software", "prose"),
        Column("Git revision", optional=True),
        Column("Last run (UTC)"),
    ]
    rows = connection.execute(query, [" ".join(run.run_id for run in runs)]).fetchall()
    return Table("provenance", "Provenance", columns, rows, named_by=2)


def suite_files(connection: DuckDBPyConnection, labels: Sequence[str]) -> list[tuple[str, str]]:
    """The label and text of each suite behind a current result, oldest first."""
    query = """
        SELECT label, toml FROM results JOIN suites USING (suite_id) WHERE list_contains(?, label)
        GROUP BY label, toml ORDER BY label, max(finished_at), toml
    """
    return connection.execute(query, [list(labels)]).fetchall()
