"""The gate on a busy machine, and what `verify` finds."""

import json
import statistics
import subprocess
import sys
import time

from bilevel_bench import generate, verify
from bilevel_bench.formulations.catalogue import BUILT_IN
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.judge import judge

import held_out_faults
import independent_faults
import overlooked_faults
import unusual_formulations
from helpers import COMMAND, ROBUST, claims_of
from measuring import show, suite, timed
from subtle_faults import FAULTS

EDITED = """
import time
from bilevel_bench.formulations import tuned
from bilevel_bench.formulations.catalogue import BUILT_IN

def mine(problem):
    milp = tuned(problem)
    {}
    return milp
"""
HARMLESS = [
    "pass",
    'milp.add("slack", milp.x.sum() <= len(milp.x) + {number})',
    'milp.continuous("unused", {number}, 0, 1)',
    'milp.add("again", problem.instance.F @ milp.x <= problem.instance.h * (1 + {number} / 100))',
]
HARMFUL = {"seconds": "time.sleep(0.2)", "work": 'milp = BUILT_IN["triangular-duality"][0](problem)'}


def gate(folder, _):
    """The base runs on an idle machine, and every change beside two busy loops."""
    text = 'backends = ["cplex", "highs", "reference"]\nformulations = "edited.py:mine"\n'
    text += 'models = [{}, {beta = 1, gamma = 0.1}]\n[[instances]]\nfamily = "paper"\nn1 = 8\nseeds = 10'
    arguments, database = suite(folder, "gate", text), folder / "gate.duckdb"

    def compared(label, line, *more):
        (folder / "edited.py").write_text(EDITED.format(line))
        timed("run", *arguments, "--label", label, *more)
        command = [COMMAND, "compare", "base", str(label), "--db", database, "--allow-missing", "--format", "json"]
        return json.loads(subprocess.run(command, capture_output=True).stdout)

    compared("base", "pass")
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(2)]
    try:
        raised = sum(compared(n, HARMLESS[n % 4].format(number=n))["regression"] for n in range(1, 21))
        show("alarms in 20 comparisons with harmless changes, beside two busy loops", raised, at_most=0)
        for measure, line in HARMFUL.items():
            found = {s["measure"]: s["ratio"] for s in compared(measure, line, "--backend", "cplex")["slowdowns"]}
            show(f"caught beside them: ratio of {measure} after {line}", found.get(measure, 0), at_least=1.25)
    finally:
        for loop in loops:
            loop.kill()


def verifying(folder, _):
    """Seeds that nothing was tuned on."""
    for kind, faults, target in (
        ("planted", FAULTS, len(FAULTS)),
        ("independent", independent_faults.FAULTS, 18),
        ("overlooked", overlooked_faults.FAULTS, 18),
        ("held-out", held_out_faults.FAULTS, 18),
    ):
        seconds, missed = [], []
        for seed, (name, fault) in enumerate(faults.items(), 100):
            started = time.perf_counter()
            missed += [name] * bool(verify(fault, seed=seed, output=folder))
            seconds.append(time.perf_counter() - started)
        show(f"verify: {kind} faults found of {len(faults)}; missed {missed}", len(faults) - len(missed), target)
        show(f"verify: slowest of those, s (median {statistics.median(seconds):.1f})", max(seconds))


def false_alarms(folder, _):
    """An alarm ends the part."""
    unusual = [f"{unusual_formulations.__file__}:{name}" for name in unusual_formulations.SOUND]
    for kind, names in (("built-in", BUILT_IN), ("unusual", unusual)):
        seconds = [timed("verify", name, "--seed", seed, "-o", folder)[0] for seed, name in enumerate(names, 100)]
        slowest = list(names)[seconds.index(max(seconds))].rpartition(":")[2]
        what = f"verify: slowest {kind} formulation, {slowest}, s (median {statistics.median(seconds):.1f})"
        show(what, max(seconds), at_most=45)


def rare_faults(*_):
    """How many of the planted faults none of 120 problems of the family `paper` shows."""
    problems = [Problem(generate(n1=6, n2=4, K=5, m2=3, seed=seed), (Model(), ROBUST)[seed % 2]) for seed in range(120)]

    def shows(fault):
        return any(judge(problem, claims_of(problem, "cplex", fault), 0).status == "wrong" for problem in problems)

    show(
        "planted faults that show on none of 120 problems of `paper`",
        sum(not shows(f) for f in FAULTS.values()),
        at_least=1,
    )
