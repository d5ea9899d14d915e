"""The reference's speed, its agreement with other methods, and its reach. Tuning used seeds below 10 only."""

import itertools

from bilevel_bench import read_results
from bilevel_bench.instances.truth.enumeration import enumerate_leaders
from bilevel_bench.instances.truth.findings import Request
from bilevel_bench.instances.truth.search.branch_and_bound import branch_and_bound
from bilevel_bench.instances.truth.tableau import UndecidedError

from harsh import KINDS
from helpers import near
from measuring import knapsack_optima, mean_seconds, proved, show, suite, timed
from varied import FAMILIES, varied_problem

BOTH = "models = [{}, {beta = 1, gamma = 0.1}]"


def results(folder, name, top, entry, seeds=20, backends='"reference"'):
    """The rows, and the worker's peak MB."""
    instances = f"[[instances]]\n{entry}\nseeds = {list(range(100, 100 + seeds))}"
    memory = timed("run", *suite(folder, name, f"backends = {backends}\n{top}\n{instances}"))[3]
    return read_results(folder / f"{name}.duckdb"), memory


def reference_speed(folder, _):
    for n1, K, limit, least in ((40, 10, 30, 20), (50, 10, 60, 15), (30, 30, 30, 18)):
        rows, memory = results(
            folder, f"n{n1}", f"time_limit = {limit}\n{BOTH}", f'family = "paper"\nn1 = {n1}\nK = {K}'
        )
        for model in ("deterministic", "robust"):
            own, what = [row for row in rows if row["model"] == model], f"reference, n1 = {n1}, K = {K}, {model}"
            show(f"{what}: proved of 20 in {limit} s", len(proved(own)), at_least=least)
            show(f"{what}: geometric mean, s", mean_seconds(own), at_most=2 if n1 == 40 else None)
            show(f"{what}: slowest, s", max(row["solve_seconds"] for row in own))
        show(f"reference, n1 = {n1}, K = {K}: peak MB", memory, at_most=500)


def reference_threads(folder, _):
    rows, _ = results(folder, "threads", f"threads = [1, 2]\n{BOTH}", 'family = "paper"\nn1 = 46')
    for model in ("deterministic", "robust"):
        one, two = (mean_seconds([r for r in rows if (r["model"], r["threads"]) == (model, n)]) for n in (1, 2))
        show(f"reference, n1 = 46, {model}: 1 thread / 2 ({one:.3g} s / {two:.3g} s)", one / two, at_least=1.6)


def reference_agreement(folder, _):
    kinds, agree, undecided, seeds = [*FAMILIES, *KINDS], [], 0, itertools.count()
    while len(agree) < 5000:
        seed = next(seeds)
        problem = varied_problem(kinds[seed % len(kinds)], 10**7 + seed, 14)
        try:
            first, second = (method(problem, Request(20)) for method in (enumerate_leaders, branch_and_bound))
        except UndecidedError:
            first = None
        if first and first.complete and second.complete:
            found, optimum = (own.best and own.best.objective for own in (second, first))
            agree.append(found == near(optimum))
        else:
            undecided += 1
    show("branch and bound against enumeration: disagreements in 5,000 problems", agree.count(False), at_most=0)
    show("further problems that one of them did not finish in 20 s", undecided)
    entry = f"family = {list(FAMILIES)}\nn1 = [30, 35, 40]"
    rows, _ = results(
        folder, "agreement", f"time_limit = 10\nproof_limit = 0\n{BOTH}", entry, 1, '["cplex", "reference"]'
    )
    # A disagreement makes a run wrong, and so has already failed the command.
    exact = {row["problem_id"]: row["objective"] for row in proved(rows) if row["backend"] == "reference"}
    both = [row for row in proved(rows) if row["backend"] == "cplex" and row["problem_id"] in exact]
    differing = sum(row["objective"] != near(exact[row["problem_id"]]) for row in both)
    show(
        f"reference against cplex, n1 = 30 to 40: disagreements in the {len(both)} that both proved",
        differing,
        at_most=0,
    )


def reference_reach(folder, qkp):
    entries = {family: f'family = "{family}"\nn1 = [40, 50]' for family in FAMILIES if family != "paper"}
    entries["K = 200"] = 'family = "paper"\nK = 200\nn1 = [24, 30]'
    for number, (name, entry) in enumerate(entries.items()):
        rows, _ = results(folder, f"reach{number}", f"time_limit = 10\n{BOTH}", entry, 2)
        for n1 in sorted({row["n1"] for row in rows}):
            own = [row for row in rows if row["n1"] == n1]
            show(
                f"reference, {name}, n1 = {n1}: proved of 4 in 10 s (mean {mean_seconds(own):.2g} s)", len(proved(own))
            )
    if qkp:
        optima, entry = knapsack_optima(qkp)
        timed("run", *suite(folder, "reach", f'backends = "reference"\ntime_limit = 10\n{entry}'))
        for row in read_results(folder / "reach.duckdb"):
            share = row["objective"] / optima[row["origin"]]
            show(
                f"reference, {row['instance']}: {row['status']}, gap {row['gap']:.2g}, {share:.4f} of the optimum, s",
                row["solve_seconds"],
            )
