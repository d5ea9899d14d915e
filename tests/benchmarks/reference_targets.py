"""The reference's speed, its agreement with other methods, and its reach. Nothing was tuned on the seeds from 200."""

import itertools

from bilevel_bench.instances.truth.enumeration import enumerate_leaders
from bilevel_bench.instances.truth.search.branch_and_bound import branch_and_bound
from bilevel_bench.instances.truth.search_interface import Request
from bilevel_bench.instances.truth.tableau import UndecidedError

from devices import DEVICES, forced
from harsh import KINDS
from helpers import near
from measuring import knapsack_optima, mean_seconds, proved, results, show
from varied import FAMILIES, varied_problem

BOTH = "models = [{}, {beta = 1, gamma = 0.1}]"
ON_BOTH = f'backends = "reference"\n{BOTH}'
SEEDS = range(200, 220)


def by_model(rows):
    return {model: [row for row in rows if row["model"] == model] for model in ("deterministic", "robust")}


def reference_speed(folder, _):
    for n1, K, limit, least in ((16, 10, 30, 20), (40, 10, 30, 20), (50, 10, 60, 15), (30, 30, 30, 18)):
        top, entry = f"time_limit = {limit}\n{ON_BOTH}", f'family = "paper"\nn1 = {n1}\nK = {K}'
        rows, memory = results(folder, f"n{n1}", top, entry, SEEDS)
        for model, own in by_model(rows).items():
            what = f"reference, n1 = {n1}, K = {K}, {model}"
            show(f"{what}: proved of 20 in {limit} s", len(proved(own)), at_least=least)
            show(f"{what}: mean, s", mean_seconds(own))
            show(f"{what}: slowest, s", max(row["solve_seconds"] for row in own))
        show(f"reference, n1 = {n1}, K = {K}: peak MB", memory, at_most=500)


def reference_bilevel(folder, qkp):
    for family, sizes, *least in (
        ("coupled", "n1 = 60", 18, 18),
        ("coupled", "n1 = 34, K = 30", 15, 15),
        ("paper", "n1 = 30, n2 = 60", 16, 16),
        ("signed", "n1 = 60", 15, None),
        ("sparse", "n1 = 52", 15, None),
        ("coupled", "n1 = 80", 10, 10),
    ):
        top, entry = f'time_limit = 60\nmemory_limit = "1GB"\n{ON_BOTH}', f'family = "{family}", {sizes}'
        rows, memory = results(folder, f"{family} {sizes}", top, entry.replace(", ", "\n"), SEEDS)
        for (model, own), target in zip(by_model(rows).items(), least, strict=True):
            what = f"reference, {family}, {sizes}, {model}"
            show(f"{what}: proved of 20 in 60 s", len(proved(own)), at_least=target)
            show(
                f"{what}: mean, s", mean_seconds(own), at_most=5 if (family, sizes) == ("coupled", "n1 = 60") else None
            )
        show(f"reference, {family}, {sizes}: peak MB", memory, at_most=1000)
    if qkp:
        optima, entry = knapsack_optima(qkp)
        rows = proved(results(folder, "qkp", 'backends = "reference"\ntime_limit = 60', entry)[0])
        right = sum(row["objective"] == near(optima[row["origin"]]) for row in rows)
        show("reference, knapsack files: published optima proved", right, at_least=len(optima))
        show("reference, knapsack files: slowest, s", max(row["solve_seconds"] for row in rows), at_most=10)


def reference_threads(folder, _):
    entry = 'family = "paper"\nn1 = 46'
    rows, _ = results(folder, "threads", f"threads = [1, 2]\n{ON_BOTH}", entry, SEEDS)
    for model, own in by_model(rows).items():
        one, two = (mean_seconds([row for row in own if row["threads"] == count]) for count in (1, 2))
        what = f"reference, n1 = 46, {model}"
        show(f"{what}: 1 thread / 2 ({one:.3g} s / {two:.3g} s)", one / two, at_least=1.6)


def reference_agreement(folder, _):
    """Each problem with the next device forced, or with none."""
    kinds, devices, agree, undecided = [*FAMILIES, *KINDS], ["", *DEVICES], [], 0
    for seed in itertools.count():
        problem = varied_problem(kinds[seed % len(kinds)], 10**7 + seed, 14)
        try:
            first = enumerate_leaders(problem, Request(20))
            with forced(devices[seed // len(kinds) % len(devices)], problem):
                second = branch_and_bound(problem, Request(20))
        except UndecidedError:
            first = None
        if first and first.complete and second.complete:
            found, optimum = (own.best and own.best.objective for own in (second, first))
            agree.append(found == near(optimum))
        else:
            undecided += 1
        if len(agree) == 5000:
            break
    show("branch and bound against enumeration: disagreements in 5,000 problems", agree.count(False), at_most=0)
    show("further problems that one of them did not finish in 20 s", undecided)
    entry = f"family = {list(FAMILIES)}\nn1 = [30, 35, 40]"
    top = f'backends = ["cplex", "reference"]\ntime_limit = 10\nproof_limit = 0\n{BOTH}'
    rows, _ = results(folder, "agreement", top, entry, SEEDS[:1])
    # A disagreement makes a run wrong, and so has already failed the command.
    exact = {row["problem_id"]: row["objective"] for row in proved(rows) if row["backend"] == "reference"}
    both = [row for row in proved(rows) if row["backend"] == "cplex" and row["problem_id"] in exact]
    differing = sum(row["objective"] != near(exact[row["problem_id"]]) for row in both)
    show(
        f"reference against cplex, n1 = 30 to 40: disagreements in the {len(both)} that both proved",
        differing,
        at_most=0,
    )


def reference_reach(folder, _):
    for number, (family, sizes) in enumerate(
        (
            ("ties", "n1 = 50"),
            ("badly-scaled", "n1 = 50"),
            ("coupled", "m2 = 20, n1 = [40, 60]"),
            ("paper", "n2 = 100, n1 = [30, 50]"),
        )
    ):
        entry = f'family = "{family}"\n' + sizes.replace(", n1", "\nn1")
        rows, memory = results(folder, f"reach{number}", f"time_limit = 20\n{ON_BOTH}", entry, SEEDS[:2])
        for n1 in sorted({row["n1"] for row in rows}):
            own = [row for row in rows if row["n1"] == n1]
            gaps = [round(100 * row["gap"]) if row["gap"] is not None else None for row in own]
            what = f"reference, {family}, {sizes.partition('n1')[0]}n1 = {n1}"
            show(
                f"{what}: proved of 4 in 20 s ({mean_seconds(own):.2g} s, {memory:.0f} MB, gaps {gaps})",
                len(proved(own)),
            )
