"""The functions of the Python interface that read stored results.

Each begins with `check_arguments`, which tests every argument's type against a table of the arguments' names. Its
keywords replace entries of that table. `READERS` maps an option's name to a function that validates its value, and
converts text such as "10 s" to a number.
"""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from bilevel_bench.api.argument_checks import NAMES, PATHS, check_arguments
from bilevel_bench.api.arguments import FilePath, Number, Seconds, as_labels, as_names_or_mapping, optional_path
from bilevel_bench.auditing.audit import audit as audit_database
from bilevel_bench.auditing.summary import Audit
from bilevel_bench.instances.argument_kinds import PATH
from bilevel_bench.instances.errors import InputError
from bilevel_bench.publishing import comparison
from bilevel_bench.publishing.comparison import Comparison
from bilevel_bench.reports import DEFAULT_SHIFT, DEFAULT_THRESHOLD
from bilevel_bench.store import DEFAULT_DATABASE
from bilevel_bench.store.reader import as_dicts, known_labels, reading, rows_by_name, users_query
from bilevel_bench.tasks.options import READERS


def read_results(db: FilePath = DEFAULT_DATABASE, *, label: str | None = None) -> list[dict[str, Any]]:
    """Returns the stored results: the latest run of each task in each label.

    It works while a suite is running, and leaves no lock on the database.

    Args:
        db: The path of the database.
        label: The only label to read. By default, all labels are read.

    Returns:
        One dictionary for each row of the view `results`, sorted by label, problem and solver. `pandas.DataFrame` takes
        the list as it is. The keys are the fields of the `Result` that `solve` returns, without `trace`, `warnings`
        and `log`. There are a few more, such as `label` and `run_id`; docs/database.md explains them.

    Raises:
        InputError: If the database cannot be read, or has no such label.

    Example:
        >>> rows = bb.read_results("results.duckdb", label="quick")  # doctest: +SKIP
        >>> solved = [row for row in rows if row["status"] == "optimal"]  # doctest: +SKIP
    """
    check_arguments(locals())
    with reading(Path(db)) as connection:
        if label is not None:
            known_labels(connection, Path(db), [label])  # raises InputError if the database has no such label
        order = "label, instance, model, ambiguity, beta, gamma, backend, formulation, settings, solver_seed"
        cursor = connection.execute(f"SELECT * FROM results WHERE label = coalesce(?, label) ORDER BY {order}", [label])
        return as_dicts(cursor)


def query(sql: str, *, db: FilePath = DEFAULT_DATABASE) -> list[dict[str, Any]]:
    """Runs an SQL query on the stored results, as the command `query` does. It cannot change the database.

    It works while a suite is running, and leaves no lock on the database.

    Args:
        sql: The query, in DuckDB's SQL. docs/database.md describes the views that it can use, such as `results`.
        db: The path of the database.

    Returns:
        One dictionary for each row, with the columns' names as keys. `pandas.DataFrame` takes the list as it is.

    Raises:
        InputError: If the query fails, or if two of its columns have the same name.

    Example:
        >>> bb.query("SELECT status, count(*) AS runs FROM results GROUP BY status")  # doctest: +SKIP
        [{'status': 'optimal', 'runs': 12}]
    """
    check_arguments(locals())
    column_names, rows = users_query(Path(db), sql)
    return rows_by_name(column_names, rows)


def audit(db: FilePath = DEFAULT_DATABASE, *, label: str | Sequence[str] = (), proof_limit: Seconds = 0) -> Audit:
    """Checks every stored answer again, using nothing but the database.

    Args:
        db: The path of the database.
        label: The label to check, or a list of labels. By default, all labels are checked.
        proof_limit: The seconds that the reference may spend on each problem, to prove its optimum or its infeasibility
            again. With 0 or None, the reference does not search.

    Returns:
        An `Audit`, which is true if no fault was found. Its `text` says what was checked.

    Example:
        >>> bb.audit("results.duckdb", proof_limit="10 s").ok  # doctest: +SKIP
        True
    """
    check_arguments(locals(), label=NAMES)
    return audit_database(Path(db), as_labels(label), proof_limit or 0, _ignore_progress)  # it converts "10 s" itself


def compare(
    base: str,
    new: str,
    *,
    db: FilePath = DEFAULT_DATABASE,
    base_db: FilePath | None = None,
    label: str | None = None,
    pair: Mapping[str, str] | None = None,
    threshold: Number = DEFAULT_THRESHOLD,
    max_ratio: Number | None = None,
    allow_missing: bool = False,
    shift: Seconds = DEFAULT_SHIFT,
) -> Comparison:
    """Compares new runs with base runs of the same problems, and says whether the new ones are wrong or slower.

    Args:
        base: The label of the base runs. If `label` is given, `base` is instead the name of a formulation, a backend
            or settings within that label.
        new: The same for the new runs.
        db: The path of the database.
        base_db: The database that holds the base runs. The default is `db`.
        label: A label within which two solvers are compared.
        pair: Maps the name of a formulation, a backend or settings in the base runs to its counterpart in the new runs,
            such as {"paper": "tuned"}.
        threshold: The least geometric mean of the ratios of new work to base work that counts as a slow-down. Work is
            the backend's deterministic measure of effort. Seconds are compared instead for each pair of runs that
            lacks work, or whose work is in different units. Seconds are noisy, so 0.25 is added to their threshold.
        max_ratio: If given, the comparison also fails if a single task takes more than this many times the work of its
            base run. For a pair whose work cannot be compared, the ratio of the seconds is used.
        allow_missing: Whether the comparison may pass although some tasks of the base have no new run.
        shift: The seconds that are added to each time in a geometric mean, so that very short solves do not dominate.
            It does not apply to work.

    Returns:
        A `Comparison`, which is true if there is no regression. Its `reasons` say why it failed.

    Raises:
        InputError: If there is nothing to compare, or an option is not valid.

    Example:
        >>> comparison = bb.compare("paper", "tuned", db="results.duckdb", label="quick")  # doctest: +SKIP
        >>> comparison.ok, comparison.reasons  # doctest: +SKIP
        (True, ())
    """
    check_arguments(locals())
    return comparison.compare(
        base,
        new,
        Path(db),
        optional_path(base_db),
        label,
        list(dict(pair or {}).items()),
        threshold=READERS["threshold"](threshold),
        max_ratio=READERS["max_ratio"](max_ratio),
        allow_missing=allow_missing,
        shift=READERS["shift"](shift),
    )


def report(
    db: FilePath | Sequence[FilePath] = DEFAULT_DATABASE,
    *,
    label: str | Sequence[str] = (),
    output: FilePath | None = None,
    export: FilePath | None = None,
    solvers: Sequence[str] | Mapping[str, str | None] = (),
    columns: Sequence[str] | Mapping[str, str | Sequence[str]] = (),
    shift: Seconds = DEFAULT_SHIFT,
    baseline: str | None = None,
    width: str | float | None = None,
    math: bool = False,
) -> Path:
    """Writes a self-contained HTML report on stored results, and returns its path.

    Args:
        db: The path of the database, or a list of paths.
        label: The label to report on, or a list of labels. The default is all labels. If there are two labels, the
            report also compares them with each other.
        output: The path of the page. The default is the first database's path, with the extension .html.
        export: A folder in which to write the tables (CSV, Parquet, LaTeX) and the figures (PDF, SVG) as well.
        solvers: The solvers, backends or formulations to show. It is a list of names, or a mapping from each name to
            the name to print, such as {"cplex/tuned": "CPLEX"}. A value of None keeps the usual name. The default is
            all solvers.
        columns: The columns of the league, such as ["time", "solved"], or a mapping from a table's name to its columns.
            A table has the name of its exported files, such as "league" or "league-by-model".
        shift: The seconds that are added to each time in a geometric mean, so that very short solves do not dominate.
        baseline: The solver that the league's ratios refer to. The default is the best solver.
        width: The width of exported tables and figures, such as "8.5cm", or "column" for a page with two columns. A
            number without a unit is in points. The default is "345pt".
        math: Whether to typeset `$...$` in the printed names of `solvers` as mathematics.

    Raises:
        InputError: If there is no run to report on, or an option is not valid.

    Example:
        >>> bb.report("results.duckdb", label="quick", export="tables").name  # doctest: +SKIP
        'results.html'
    """
    check_arguments(locals(), db=PATHS, label=NAMES, output=PATH.or_none())
    from bilevel_bench.publishing.report import write_report  # imported here because Matplotlib is slow to load

    databases = [db] if isinstance(db, str | PathLike) else list(db)
    PATHS.require("db", databases)  # the elements of an iterator could not be checked above without using it up
    if not databases:
        raise InputError("db is empty; name at least one database")
    return write_report(
        [Path(path) for path in databases],
        as_labels(label),
        optional_path(output),
        READERS["shift"](shift),
        optional_path(export),
        as_names_or_mapping(solvers),
        as_names_or_mapping(columns),
        baseline,
        width,
        math,
    )


def _ignore_progress(done: int, total: int) -> None:
    pass
