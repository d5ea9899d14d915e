"""Our files in two programs that you must install: the bi-level solver MibS, and SCIP with its exact mode."""

import re
import shutil
import statistics
import subprocess
from fractions import Fraction
from itertools import cycle, product

from bilevel_bench import export, generate, solve
from bilevel_bench.formulations.catalogue import BUILT_IN
from bilevel_bench.instances.families import FAMILIES

from helpers import TESTS
from measuring import proved, results, show

_SIZES = (10, 12, 14, 16, 20, 24)
_TIME_LIMIT = 10
_MODELS = [
    {},
    {"beta": 1, "gamma": 0.1},
    {"ambiguity": "total-variation", "beta": 0.2, "gamma": 0.05},
    {"ambiguity": "cvar", "beta": 1, "gamma": 0.5},
    {"ambiguity": "wasserstein", "beta": 0.2, "gamma": 0.05},
]


def is_installed(program):
    if not shutil.which(program):
        print(f"{program} is not on the path, so its figures are skipped")
    return bool(shutil.which(program))


def documented_adapter(folder):
    manual = (TESTS.parent / "docs/bilevel-solvers.md").read_text()
    (folder / "mibs.py").write_text(re.search(r'title="mibs.py"\n(.*?)```', manual, re.S)[1])
    return f"{folder / 'mibs.py'}:mibs"


def mibs_agreement(folder, _):
    if not is_installed("mibs"):
        return
    backend = documented_adapter(folder)
    runs = [
        solve(generate(family, n1=8, n2=6, m2=3, alpha=0.25, seed=seed), backend=backend, **model)
        for family, model, seed in product(FAMILIES, _MODELS, (100, 101, 102))
    ]
    agreeing = [run for run in runs if run.confirmed_by == "reference"]
    infeasible = sum(run.status == "infeasible" for run in agreeing)
    what = f"MibS agrees with the reference, of {len(runs)} ({infeasible} of them infeasible)"
    show(what, len(agreeing), at_least=len(runs))
    show("runs of MibS that repair had to repeat", sum(bool(run.repair_rounds) for run in runs))


def mibs_speed(folder, _):
    if not is_installed("mibs"):
        return
    top = f'backends = ["{documented_adapter(folder)}", "highs", "reference"]\nformulations = ["paper", "tuned"]'
    entry = f'family = "coupled"\nn1 = {list(_SIZES)}'
    rows, _ = results(folder, "mibs", f"{top}\ntime_limit = {_TIME_LIMIT}", entry, range(100, 110), jobs=2)
    by_cell = {}
    for row in rows:
        by_cell.setdefault((row["n1"], row["formulation"] or row["backend"].rpartition(":")[2]), []).append(row)
    for (n1, solver), runs in sorted(by_cell.items()):
        solved = proved(runs)
        seconds = [run["solve_seconds"] for run in solved] + [_TIME_LIMIT] * (len(runs) - len(solved))
        without_solution = sum(run["objective"] is None and run not in solved for run in runs)
        what = f"coupled, n1 = {n1}, {solver}: s ({len(solved)} proved, {without_solution} without a solution)"
        show(what, statistics.geometric_mean(seconds))


def exact_optimum(path):
    """The optimum that SCIP proves in rational arithmetic, or None if it proves that there is no solution."""
    # In exact mode, SCIP 10.1's presolver PaPILO does not end on some of these files, so it is turned off.
    commands = f"set exact enable TRUE set presolving milp maxrounds 0 read {path} optimize quit"
    output = subprocess.run(["scip", "-c", commands], capture_output=True, text=True, check=True, timeout=60).stdout
    if "[infeasible]" in output:
        return None
    assert "[optimal solution found]" in output, output
    return float(Fraction(re.search(r"Exact Primal Bound *: *(\S+)", output)[1]))


def exact_exports(folder, _):
    if not is_installed("scip"):
        return
    every_formulation = zip(BUILT_IN, cycle(FAMILIES), cycle(_MODELS), cycle(["mps", "mps", "lp"]))
    default = product(["tuned"], FAMILIES, _MODELS, ["mps"])
    cases = [*every_formulation, *default]
    agreeing = 0
    for seed, (formulation, family, model, extension) in enumerate(cases, 100):
        instance = generate(family, n1=8, n2=6, K=5, m2=3, alpha=0.25, seed=seed)
        [path] = export(instance, folder / f"exact.{extension}", formulation=formulation, **model)
        expected = solve(instance, backend="reference", **model).objective
        found = exact_optimum(path)
        if found == expected or (None not in (found, expected) and abs(found - expected) <= 1e-9 * abs(expected)):
            agreeing += 1
        else:
            print(f"{instance.name}, {model}, {formulation}: SCIP proves {found}, and the reference {expected}")
    show(f"exact SCIP agrees with the reference to 1e-9, of {len(cases)} exports", agreeing, at_least=len(cases))
