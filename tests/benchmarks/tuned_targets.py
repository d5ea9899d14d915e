"""`tuned` beside the paper's formulation, and on large or really bi-level problems. Tuning used seeds below 100."""

import statistics
import time

from bilevel_bench import generate
from bilevel_bench.formulations.catalogue import BUILT_IN
from bilevel_bench.formulations.tuned import searched
from bilevel_bench.instances.families import FAMILIES
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.reports.runs import grouped

from helpers import MILP_BACKENDS, ROBUST, documented_cbc_source, optimum_of
from measuring import mean_seconds, proved, results, show

MODELS = {"deterministic": "{}", "robust": "{beta = 1, gamma = 0.1}"}


def runs(folder, backend, model, n1, K, seeds, limit=60):
    name = f"{backend}-{model}-{n1}-{K}"
    top = f'backends = "{backend}"\ntime_limit = {limit}\nmodels = {MODELS[model]}'
    entry = f'family = "paper"\nn1 = {n1}\nK = {K}'
    return results(folder, name, top, entry, range(100, 100 + seeds))[0]


def peers(folder, _):
    """Both formulations on our four solvers and on CBC, and the reference. A stopped run counts as its limit."""
    (folder / "cbc.py").write_text(documented_cbc_source())
    backends, limit = [*MILP_BACKENDS, "cbc.py:Cbc", "reference"], 20
    top = f'backends = {backends}\nformulations = ["paper", "tuned"]\nmodels = [{", ".join(MODELS.values())}]'
    entry = 'family = "coupled"\nn1 = 14'
    rows, _ = results(folder, "peers", f"{top}\ntime_limit = {limit}", entry, range(100, 110), jobs=2)
    groups = grouped(rows, lambda row: (row["backend"], row["formulation"] or "-", row["model"]))
    for solver, own in groups.items():
        seconds = statistics.geometric_mean(row["solve_seconds"] if proved([row]) else limit for row in own)
        show(f"coupled, n1 = 14, {', '.join(solver)} ({len(proved(own))} of {len(own)} proved): s", seconds)


def tuned_reach(folder, _):
    proved_within(folder, "cplex", "paper", 36, 10, 60, 10, {"deterministic": 10})
    proved_within(folder, "cplex", "paper", 30, 10, 60, 10, {"robust": 10})


def tuned_cpsat(folder, _):
    cpsat, cplex = (runs(folder, backend, "robust", 20, 10, 20) for backend in ("cpsat", "cplex"))
    show("cpsat, robust, n1 = 20: proved of 20", len(proved(cpsat)), at_least=20)
    show("cpsat, robust, n1 = 20: needed a second search", sum(row["repair_rounds"] > 0 for row in cpsat))
    slow, fast = mean_seconds(cpsat), mean_seconds(cplex)
    show(f"cpsat / cplex, robust, n1 = 20 ({slow:.3g} s / {fast:.3g} s)", slow / fast, at_most=3)


def tuned_large(folder, _):
    """The best value known is that of the reference in 20 s, or of any of these runs."""
    for n1, K in ((200, 10), (10, 300)):
        rows = [row for backend in ("cpsat", "highs", "scip") for row in runs(folder, backend, "robust", n1, K, 3, 5)]
        known = rows + runs(folder, "reference", "robust", n1, K, 3, 20)

        def shortfall(row, known=known):
            values = [own["best_objective"] for own in known if own["seed"] == row["seed"] and own["best_objective"]]
            return 100 * (1 - (row["objective"] or 0) / max(values)) if values else 0

        what = f"robust, n1 = {n1}, K = {K}, 5 s, three backends"
        show(f"{what}: runs with a solution, of 9", sum(row["objective"] is not None for row in rows))
        show(f"{what}: most % below the best value known", max(map(shortfall, rows)), at_most=10)
        show(f"{what}: longest solve, s", max(row["solve_seconds"] for row in rows))


def tuned_guess(*_):
    """The time includes listing the regions, and their LPs."""
    for family, n1, n2, limit in (("coupled", 46, 10, 2), ("paper", 30, 45, 15)):
        for model in (Model(), ROBUST):
            near_and_soon, seconds = 0, []
            for seed in range(100, 120):
                problem, started = Problem(generate(family, n1=n1, n2=n2, seed=seed), model), time.perf_counter()
                x = searched(problem, False)[0].leader
                seconds.append(time.perf_counter() - started)
                value, optimum = None if x is None else Checker(problem).check_leader(x).objective, optimum_of(problem)
                is_near = value is None if optimum is None else value is not None and value >= 0.98 * optimum
                near_and_soon += is_near and seconds[-1] <= limit
            what = f"the guess, {family}, {n1} x {n2}, {model.name} (slowest {max(seconds):.2g} s)"
            show(f"{what}: within 2% in {limit} s, of 20", near_and_soon, at_least=18)


def proved_within(folder, backend, family, n1, n2, limit, seeds, targets):
    """Two at a time, which can only lower a count."""
    for model, target in targets.items():
        top = f'backends = "{backend}"\ntime_limit = {limit}\nmodels = {MODELS[model]}'
        what = f"tuned, {backend}, {family}, {n1} x {n2}, {model}"
        entry = f'family = "{family}"\nn1 = {n1}\nn2 = {n2}'
        rows, _ = results(folder, what, top, entry, range(100, 100 + seeds), jobs=2)
        gap = max(row["gap"] or 0 for row in rows)
        figures = f"mean {mean_seconds(rows):.2g} s, largest gap {gap:.0%}"
        show(f"{what} ({figures}): proved of {seeds} in {limit} s", len(proved(rows)), at_least=target)


def tuned_bilevel(folder, _):
    both = ("deterministic", "robust")
    for backend in MILP_BACKENDS:
        proved_within(folder, backend, "coupled", 26, 10, 20, 20, dict.fromkeys(both, 20 if backend == "cplex" else 17))
    proved_within(folder, "cplex", "paper", 20, 40, 60, 20, dict.fromkeys(both, 15))
    proved_within(folder, "cplex", "coupled", 36, 10, 60, 20, dict.fromkeys(both, 15))


def tuned_signed(folder, _):
    proved_within(folder, "cplex", "signed", 56, 10, 60, 10, {"deterministic": 8})
    proved_within(folder, "cplex", "signed", 44, 10, 60, 4, {"robust": None})
    proved_within(folder, "cplex", "sparse", 44, 10, 60, 4, {"deterministic": None})


def proved_with_many_scenarios(folder, backend, entry, model, limit, seeds, at_least=None):
    """One at a time. `entry` holds the instances' sizes and options, and `model` the radii."""
    what = f"tuned, {backend}, " + ", ".join(f"{key} = {value}" for key, value in (entry | model).items())
    radii = ", ".join(f"{key} = {value}" for key, value in model.items())
    top = f'backends = "{backend}"\ntime_limit = {limit}\nproof_limit = 1\nmodels = {{{radii}}}'
    text = "\n".join(f"{key} = {value!r}" for key, value in entry.items())
    rows, _ = results(folder, what, top, text, range(100, 100 + seeds))
    gap = max(row["gap"] or 0 for row in rows)
    figures = f"mean {mean_seconds(rows):.2g} s, largest gap {gap:.0%}"
    show(f"{what} ({figures}): proved of {seeds} in {limit} s", len(proved(rows)), at_least=at_least)


def without_follower(n1, K):
    return {"family": "sampled", "n1": n1, "n2": 0, "m2": 0, "K": K}


def tuned_scenarios(folder, _):
    for backend in MILP_BACKENDS:
        target = 9 if backend == "cplex" else 7
        proved_with_many_scenarios(folder, backend, without_follower(30, 200), {}, 30, 10, target)


def tuned_scenarios_reach(folder, _):
    """More items, more scenarios, the robust model on the free CPLEX, and scenarios that are independent."""
    robust = {"beta": 1, "gamma": 1}
    proved_with_many_scenarios(folder, "cplex", without_follower(40, 200), {}, 20, 3)
    proved_with_many_scenarios(folder, "highs", without_follower(20, 1000), {}, 20, 2)
    proved_with_many_scenarios(folder, "cplex", without_follower(30, 200), robust, 20, 3)
    proved_with_many_scenarios(folder, "cplex", without_follower(30, 500), robust, 20, 3)
    proved_with_many_scenarios(folder, "cplex", {"family": "coupled", "n1": 16, "K": 100}, {}, 20, 3)


def cpsat_stalls(folder, _):
    top = f'backends = "cpsat"\ntime_limit = 5\nmodels = {MODELS["robust"]}\nformulations = {list(BUILT_IN)}'
    rows, _ = results(folder, "stalls", top, f"family = {list(FAMILIES)}\nn1 = 6", range(100, 110), jobs=2)
    show("every formulation on cpsat, robust, n1 = 6: proved in 5 s", len(proved(rows)), at_least=len(rows))
    show("the same: slowest, s", max(row["solve_seconds"] for row in rows))
