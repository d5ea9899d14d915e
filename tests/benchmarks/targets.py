"""Measures the figures of docs/performance.md against their targets. Timings are never part of the tests.

make targets ARGS="[PART...] [--qkp FOLDER] [--keep FOLDER]"
"""

import itertools
import statistics
import sys
import tempfile
import time
from pathlib import Path

import click
import duckdb
import numpy as np

from bilevel_bench import evaluate, generate, read_results, save_instance, solve
from bilevel_bench.formulations.paper import paper
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.judge import judge

from ambiguity_targets import ambiguity_agreement, ambiguity_speed
from bilevel_targets import exact_exports, mibs_agreement, mibs_speed
from checking_targets import checking, storing
from gate_targets import false_alarms, gate, rare_faults, verifying
from harsh import HUGE_PROFITS, KINDS, exact_optimum, harsh
from helpers import CASES, MILP_BACKENDS, ROBUST, claims_of, near
from measuring import knapsack_optima, missed, results, show, suite, timed
from reference_targets import (
    reference_agreement,
    reference_bilevel,
    reference_reach,
    reference_speed,
    reference_threads,
)
from reliability_targets import reliability
from scenario_targets import reference_returns, reference_scenario_reach, reference_scenarios
from start_up_targets import start_up
from tabu_targets import tabu_knapsacks, tabu_library, tabu_many_scenarios, tabu_without_rows
from tuned_targets import (
    cpsat_stalls,
    peers,
    tuned_bilevel,
    tuned_cpsat,
    tuned_guess,
    tuned_large,
    tuned_reach,
    tuned_scenarios,
    tuned_scenarios_reach,
    tuned_signed,
)

MODELS = ("deterministic", "robust")


def small_tasks(folder, count):
    text = f'backends = "highs"\n[[instances]]\nfamily = "paper"\nn1 = 4\nn2 = 2\nK = 2\nm2 = 1\nseeds = {count}'
    return suite(folder, f"small{count}", text)


def formulations(folder, _):
    timed("run", "formulations", "--db", folder / "formulations.duckdb", "--no-report")
    rows = read_results(folder / "formulations.duckdb")

    def runs(backend, formulation, n1, model, n2=10, K=10, m2=5):
        keys = ("backend", "formulation", "n1", "model", "n2", "K", "m2")
        return [row for row in rows if tuple(map(row.get, keys)) == (backend, formulation, n1, model, n2, K, m2)]

    def solved(own):
        return sum(row["status"] in ("optimal", "infeasible") for row in own)

    def ratio(what, slow, fast, **target):
        means = [statistics.geometric_mean(row["solve_seconds"] for row in runs(*side)) for side in (slow, fast)]
        show(f"{what} ({means[0]:.3g} s / {means[1]:.3g} s)", means[0] / means[1], **target)

    for model, cplex_target in zip(MODELS, (6, 3), strict=True):
        for backend, n1, target in (("cplex", 16, cplex_target), ("cpsat", 10, 2), ("highs", 10, 2)):
            what = f"paper / tuned, {backend}, n1 = {n1}, {model}"
            ratio(what, (backend, "paper", n1, model), (backend, "tuned", n1, model), at_least=target)
        what = f"cpsat / cplex, paper, n1 = 10, {model}"
        ratio(what, ("cpsat", "paper", 10, model), ("cplex", "paper", 10, model), at_most=2)
        what = f"cplex paper / reference, n1 = 16, {model}"
        ratio(what, ("cplex", "paper", 16, model), ("reference", None, 16, model), at_least=25)
        sizes = ((10, 10, 10, 5), (10, 10, 30, 5), (10, 10, 10, 10), (20, 10, 10, 5), (10, 20, 10, 5))
        count = sum(solved(runs("cplex", "tuned", n1, model, *rest)) for n1, *rest in sizes)
        show(f"tuned, cplex, the paper's five sizes, {model}: solved of 100", count, at_least=100)
    large = runs("cplex", "tuned", 30, "deterministic")
    show("tuned, cplex, n1 = 30: proved of 20", solved(large), at_least=18)
    show("tuned, cplex, n1 = 30: slowest, s", max(row["solve_seconds"] for row in large))


def building(*_):
    for n1 in (50, 100, 200):
        problem, seconds = Problem(generate(n1=n1, K=30), Model(True, 1.0, 0.1)), []
        for _ in range(5):
            started = time.perf_counter()
            nonzeros = paper(problem).matrices().matrix.nnz
            seconds.append(time.perf_counter() - started)
        median = statistics.median(seconds)
        each = f"{nonzeros:,} nonzeros, {1e9 * median / nonzeros:.0f} ns each"
        what = f"building paper, n1 = {n1}, K = 30, robust: s ({each})"
        show(what, median, at_most=0.5 if n1 == 100 else None)


def knapsacks(folder, qkp):
    if qkp is None:
        print("knapsacks: skipped; --qkp names a folder of instances with an optima.csv (file,optimum)")
        return
    optima, entry = knapsack_optima(qkp)
    for backend, limit in (("cplex", 30), ("cpsat", 60)):
        top = f'backends = "{backend}"\ntime_limit = {limit}\nproof_limit = 0'
        rows, _ = results(folder, f"qkp-{backend}", top, entry)
        right = sum(row["status"] == "optimal" and row["objective"] == optima[row["origin"]] for row in rows)
        show(f"knapsack files, {backend}: published optimum proved", right, at_least=len(optima))
        show(f"knapsack files, {backend}: slowest, s", max(row["solve_seconds"] for row in rows), at_most=limit)


def runner(folder, _):
    seconds, _, memory, _ = timed("run", *small_tasks(folder, 500))
    rows = read_results(folder / "small500.duckdb")
    useful = sum(row["build_seconds"] + row["solve_seconds"] + row["check_seconds"] for row in rows)
    show("overhead over 500 small tasks, start-up included: ms a task", (seconds - useful) / 500 * 1e3, at_most=15)
    show("resuming 500 finished tasks: s", timed("run", *small_tasks(folder, 500))[0], at_most=5)
    show("--help: s", statistics.median(timed("--help")[0] for _ in range(9)), at_most=0.3)
    larger = timed("run", *small_tasks(folder, 5000))[2]
    show(f"runner's peak memory, 5,000 / 500 tasks ({larger:.0f} MB / {memory:.0f} MB)", larger / memory, at_most=1.2)
    text = 'backends = "cplex"\nformulations = "paper"\nmodels = {beta = 1, gamma = 0.1}\n'
    arguments = suite(folder, "jobs", f'{text}[[instances]]\nfamily = "paper"\nn1 = 15\nseeds = 60')
    one, two = (timed("run", *arguments, "--jobs", jobs, "--label", jobs)[0] for jobs in (1, 2))
    show(f"--jobs 1 / --jobs 2, 60 solves ({one:.1f} s / {two:.1f} s)", one / two, at_least=1.7)


def replication(folder, _):
    database = folder / "table1.duckdb"
    show("paper-table1 on reference, report included: s", timed("run", "paper-table1", "--db", database)[0], at_most=60)
    seconds = timed("run", "paper-table1", "--db", database, "--backend", "cplex", "--label", "cplex")[0]
    show("paper-table1 on cplex: s", seconds)
    answers = {}
    for row in read_results(database):
        answers.setdefault((row["instance"], row["beta"], row["gamma"]), []).append(
            (row["status"], row["objective"] or 0)
        )
    equal = sum(a[0] == b[0] and abs(a[1] - b[1]) <= 1e-6 * abs(a[1]) for a, b in answers.values())
    show("paper-table1: equal answers on cplex and reference", equal, at_least=500)


def reports(folder, _):
    """Real runs, multiplied into new instances with other times, since 50,000 solves would take hours."""
    database = folder / "report.duckdb"
    timed("run", "quick", "--db", database, "--no-report")
    for count, limit in ((1000, 5), (50_000, 30)):
        with duckdb.connect(database) as connection:
            connection.execute("CREATE TABLE IF NOT EXISTS original AS FROM stored_runs; DELETE FROM stored_runs")
            ids = ("instance", "instance_checksum", "problem_id", "task_id", "run_id")
            renamed = ", ".join(f"{column} || '-' || copy AS {column}" for column in ids)
            connection.execute(
                f"INSERT INTO stored_runs SELECT original.* REPLACE ({renamed}, solve_seconds * (1 + random()) "
                f"AS solve_seconds) FROM original, range(1000) AS copies(copy) ORDER BY copy LIMIT {count}"
            )
        page = folder / f"report-{count}.html"
        show(f"report of {count:,} runs: s", timed("report", "--db", database, "-o", page)[0], at_most=limit)
        show(f"report of {count:,} runs: MB", page.stat().st_size / 1e6, at_most=15)


def auditing(folder, _):
    """Real runs, each on a problem of its own, which is the most work that 10,000 can make."""
    for seed in range(1000):
        save_instance(generate("ties", seed=seed), folder / f"audited-{seed}.json")
    text = 'backends = "reference"\nmodels = [{}, {beta = 1, gamma = 0.1}]\n[[instances]]\nfiles = "audited-*.json"\n'
    timed("run", *suite(folder, "audit", f'{text}[[instances]]\nfamily = "paper"\nseeds = 4000'), "--jobs", 2)
    database = ("--db", folder / "audit.duckdb")
    show("audit of 10,000 runs: s", timed("audit", *database)[0], at_most=60)
    show("the same, with every optimum proved again: s", timed("audit", *database, "--proof-limit", 10)[0])
    show("merging them into a new database: s", timed("labels", "merge", database[1], "--db", folder / "m.duckdb")[0])


def evaluating(*_):
    """Leaders of a size at which about half are feasible, on an instance that the evaluator has not seen."""
    for family, model in itertools.product(("paper", "coupled"), (Model(), ROBUST)):
        rates = []
        for seed in range(100, 105):
            problem = Problem(generate(family, n1=30, seed=seed), model)
            leaders = np.random.default_rng(seed).random((50_000, 30)) < 0.33
            started = time.perf_counter()
            evaluate(problem, leaders)
            rates.append(len(leaders) / (time.perf_counter() - started))
        show(
            f"evaluate, {family}, n1 = 30, {model.name}: leaders a second, the least of 5", min(rates), at_least=20_000
        )


def harsh_data(*_):
    """Seeds that nothing was tuned on."""
    backends, models, silent = ("reference", *MILP_BACKENDS), (Model(), ROBUST, Model(), Model(True, 3.0, 0.1)), 0
    huge = [kind.__name__ for kind in HUGE_PROFITS]
    for name, kinds, least in (("harsh rows", KINDS.keys() - huge, 99.5), ("huge profits", huge, 90)):
        right = dict.fromkeys(backends, 0)
        problems = [Problem(harsh(kind, seed), models[seed % 4]) for kind in kinds for seed in range(2000, 2050)]
        for problem in problems:
            optimum = near(exact_optimum(problem))
            for backend in backends:
                judged = judge(problem, claims_of(problem, backend, time_limit=10), 0.0)
                solved = judged.status in ("optimal", "infeasible")
                right[backend] += solved and judged.objective == optimum
                silent += solved and judged.objective != optimum
        for backend, count in right.items():
            target = max(least, 99 * (backend == "reference"))
            show(f"{name}, {backend}: % right of {len(problems)}", 100 * count / len(problems), at_least=target)
    show("harsh data: false answers not marked wrong", silent, at_most=0)
    cases = sorted((CASES / "harsh").glob("*.json"))
    slowest = max(solve(file, backend=backend).solve_seconds for file in cases for backend in backends)
    show("tests/cases/harsh on every backend: slowest, s", slowest, at_most=10)


PARTS = {
    part.__name__: part
    for part in (
        formulations,
        tuned_cpsat,
        tuned_large,
        tuned_reach,
        peers,
        mibs_agreement,
        mibs_speed,
        exact_exports,
        tuned_guess,
        tuned_bilevel,
        tuned_signed,
        tuned_scenarios,
        tuned_scenarios_reach,
        cpsat_stalls,
        building,
        knapsacks,
        evaluating,
        harsh_data,
        ambiguity_speed,
        ambiguity_agreement,
        reliability,
        reference_speed,
        reference_bilevel,
        reference_threads,
        reference_agreement,
        reference_reach,
        reference_scenarios,
        reference_scenario_reach,
        reference_returns,
        tabu_many_scenarios,
        tabu_without_rows,
        tabu_knapsacks,
        tabu_library,
        checking,
        storing,
        runner,
        start_up,
        gate,
        verifying,
        false_alarms,
        rare_faults,
        replication,
        reports,
        auditing,
    )
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--qkp", type=click.Path(exists=True, path_type=Path))
@click.option("--keep", type=click.Path(path_type=Path), help="A new folder for the databases and reports.")
def main(parts, qkp, keep):
    with tempfile.TemporaryDirectory() as scratch:
        if keep:
            keep.mkdir(parents=True)
        for name in parts or PARTS:
            PARTS[name](keep or Path(scratch), qkp)
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main()
