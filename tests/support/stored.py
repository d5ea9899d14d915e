"""Results with chosen numbers, in a real database, for tests of the store and the reports."""

import subprocess
import sys
import uuid
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from bilevel_bench.backends import Status
from bilevel_bench.reports.runs import Run, load_runs
from bilevel_bench.store.database import create_if_missing
from bilevel_bench.store.reader import reading
from bilevel_bench.store.writer import Writer
from bilevel_bench.tasks.result import Result

DB = Path("test.duckdb")


def row(instance="i", backend="cplex", status="optimal", objective=100.0, **fields):
    """A plausible result. Instances of the same name have the same content."""
    model = "robust" if "beta" in fields else "deterministic"
    found = status == "optimal" or "bound" in fields
    fields = {
        "ambiguity": "paper",
        "beta": None,
        "gamma": None,
        "formulation": "tuned",
        "settings": "default",
        "solver_seed": 0,
        "threads": 1,
        "time_limit": 60.0,
        "memory_limit": None,
        "big_m": None,
        "parameters": "{}",
        "origin": instance,
        "family": None,
        "seed": None,
        "n1": 10,
        "n2": 10,
        "K": 10,
        "m2": 5,
        "alpha": 0.1,
        "beta_saturation": 9.0,
        "gamma_saturation": 8.0,
        "typical_profit": 1.0,
        "instance_checksum": instance,
        "solve_seconds": 1.0,
        "build_seconds": 0.0,
        "solver_version": "1",
        "host": "host",
        "cpu": "cpu",
        **({"objective": objective, "bound": objective, "gap": 0.0, "verified": True} if found else {}),
        **fields,
    }
    problem = f"{fields['instance_checksum']}/{fields['ambiguity']}/{fields['beta'] or 0}/{fields['gamma'] or 0}"
    task = f"{instance}/{problem}/{model}/{backend}/{fields['formulation']}/{fields['solver_seed']}"
    identity = {"instance": instance, "model": model, "backend": backend, "problem_id": problem, "task_id": task}
    return Result(status=Status(status), **identity | fields).as_dict()


@cache
def _empty_database():
    with TemporaryDirectory() as folder:
        create_if_missing(path := Path(folder, "empty.duckdb"))
        return path.read_bytes()


def store(rows, label="label", database=DB):
    if database.parent == Path() and not database.exists():
        database.write_bytes(_empty_database())  # quicker than making one for each test
    with closing(Writer(database, label, 'name = "example"\n')) as writer:
        for entry in rows:
            writer.add(entry)


def select(query, database=DB):
    with reading(Path(database)) as connection:
        return connection.execute(query).fetchall()


def stored_runs(rows, label="label", database=DB):
    store(rows, label, database)
    with reading(database) as connection:
        return load_runs(connection, [label])


def runs_of(rows, label="label"):
    """As `stored_runs`, but without a database and so far quicker. No run is compared with another's claims."""
    best = {}
    for entry in rows:
        known = (best.get(entry["problem_id"]), entry["objective"], entry["library_objective"])
        best[entry["problem_id"]] = max((value for value in known if value is not None), default=None)
    runs = []
    names_set = any(entry["ambiguity"] != "paper" for entry in rows)
    for entry in rows:
        columns = entry | {"label": label, "run_id": uuid.uuid4().hex, "suite_id": "suite", "optimum": None}
        columns["best_objective"] = best[entry["problem_id"]]
        columns["names_set"] = names_set
        columns["x"] = entry["x"] and "".join(map(str, entry["x"]))
        runs.append(Run(*(columns[field] for field in Run._fields)))
    return sorted(runs, key=lambda run: (run.instance, run.model_name, run.radii, run.solver, run.solver_seed))


@contextmanager
def notebook(read_only):
    """Another process that holds the database open."""
    code = f"import duckdb; held = duckdb.connect('{DB}', read_only={read_only}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield
        process.communicate(b"\n")
