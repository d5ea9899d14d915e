"""Makes a library file by the rule. Version 1 is frozen, so this is for checking the rule, or for a next version.

choose -o FILE        climbs the ladders, and has the reference prove or bound each problem
classify -o FILE      runs the MILP backends on the installed library, and classes its problems
"""

import math
import pickle
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

import click
import numpy as np
import tomli_w

from bilevel_bench import read_results, run_suite
from bilevel_bench.instances.library.problems import library
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import exceeds
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.contract import Request, Solution
from bilevel_bench.instances.truth.reference import search

import library_rule as rule
from measuring import proved

HEADER = "# The benchmark library, version 1; see docs/library.md. Only an open problem's answer may ever change.\n\n"
EASY_SECONDS = (1, 30)


def bits(x):
    return "".join(f"{entry:.0f}" for entry in x)


def write(entries, path):
    def table(name, entry):
        recipe = ", ".join(tomli_w.dumps({key: value}).strip() for key, value in entry["recipe"].items())
        rest = {key: value for key, value in entry.items() if key != "recipe" and value is not None}
        return f"[{name}]\nrecipe = {{ {recipe} }}\n{tomli_w.dumps(rest)}"

    path.write_text(HEADER + "\n".join(table(*item) for item in sorted(entries.items())))


def bounded(problem, known):
    """The reference's answer on an open problem, starting from the best solution known."""
    start = Solution(np.array(known.x, float), np.array(known.y), known.objective)
    found = search(problem, Request(rule.OPEN_SECONDS, start=start))
    assert not found.complete, f"{problem.instance.name} is not open"
    proof = f"bound: the reference in {rule.OPEN_SECONDS} s"
    return {"x": bits(found.best.x), "objective": found.best.objective, "bound": math.ceil(found.bound), "proof": proof}


def without_follower(problem, bound):
    """With b = 0 the leader need not care what the follower does."""
    data = problem.instance
    best = search(Problem(data.replace(b=0 * data.b), problem.model), Request(10)).best
    return bits(best.x) if bound is None or exceeds(best.objective, bound, data.typical_profit) else None


def entry_for(slot, recipe, proof):
    model = rule.MODELS[slot.radii]
    problem = Problem(recipe.generate(), model)
    entry = {"recipe": {key: value for key, value in asdict(recipe).items() if value is not None}}
    entry |= {"beta": model.beta, "gamma": model.gamma} if model.robust else {}
    entry |= {"checksum": problem.instance.checksum}
    if proof and rule.is_proved(proof):
        entry |= {"difficulty": "hard" if slot.aim == "hard" else "easy", "x": proof.x and bits(proof.x)}
        entry |= {"objective": proof.objective, "bound": proof.objective, "proof": "the reference"}
    else:
        entry |= {"difficulty": "open", **bounded(problem, rule.solved(recipe, model, "highs", 5))}
    return entry | {"x_without_follower": without_follower(problem, entry["bound"])}


@click.group(help=__doc__)
def main():
    pass


@main.command()
@click.option("-o", "--output", type=Path, required=True)
@click.option("--keep", type=Path, default="build/library", help="Finished slots are kept here, and not chosen again.")
def choose(output, keep):
    def kept(slot, step, make):
        path = keep / f"{'-'.join(map(str, asdict(slot).values()))}.{step}"
        if not path.exists():
            path.write_bytes(pickle.dumps(make()))
        return pickle.loads(path.read_bytes())

    def filled(slot):
        recipe, proof = kept(slot, "choice", lambda: rule.choose(slot))
        entry = kept(slot, "entry", lambda: entry_for(slot, recipe, proof))
        print(slot.name(recipe.n1), entry["difficulty"], flush=True)
        return slot.name(recipe.n1), entry

    keep.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(2) as pool:
        entries = dict(pool.map(filled, rule.slots()))
    assert len(entries) == len(rule.slots()), "two slots share a name"
    write(entries, output)


@main.command()
@click.option("-o", "--output", type=Path, required=True)
@click.option("--db", type=Path, default="build/library/runs.duckdb")
def classify(output, db):
    assert run_suite("benchmark", db=db, jobs=2).ok
    quick = {row["instance"] for row in proved(read_results(db)) if row["label"] == "benchmark"}
    rest = db.with_name("others.toml")
    rest.write_text(tomli_w.dumps({"instances": [{"library": sorted(set(library()) - quick)}]}))
    assert run_suite(rest, db=db, backends=["highs", "scip"], time_limit=EASY_SECONDS[1], jobs=2).ok
    entries, rows = tomllib.loads(output.read_text()), read_results(db)
    for name, listed in library().items():
        entries[name] |= classed(listed, [row for row in rows if row["library_problem"] == name])
    write(entries, output)


def classed(listed, rows):
    if fastest := min(proved(rows), key=lambda row: row["solve_seconds"], default=None):
        seconds = fastest["solve_seconds"]
        if not (listed.is_proved and EASY_SECONDS[0] <= seconds <= EASY_SECONDS[1]):
            print(f"{listed.name} fits no class, at {seconds:.1f} s. Start its slot at the next size.")
        return {"difficulty": "easy", "proof": f"the reference, and tuned on {fastest['backend']} in {seconds:.1f} s"}
    if listed.is_proved:
        return {"difficulty": "hard", "proof": "the reference"}
    best = max((row for row in rows if row["x"]), key=lambda row: row["objective"])
    is_better = Checker(listed.problem()).check(best["x"], best["y"]).objective > listed.objective
    return {"x": bits(best["x"]), "objective": best["objective"]} if is_better else {}


if __name__ == "__main__":
    main()
