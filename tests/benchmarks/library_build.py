"""Chooses the problems of one version of the library by the rule, and writes them to a new file.

The released versions are frozen, so this serves to check the rule, or to make a new version.
"""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, astuple
from pathlib import Path

import click

from bilevel_bench.backends.interface import SOLVED
from bilevel_bench.instances.ambiguity_sets import DEFAULT_AMBIGUITY
from bilevel_bench.instances.out_of_sample import fresh_draw
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import exceeds

import library_rule as rule
from helpers import near
from library_files import bits, two_digits, write

# The size of the test set of each problem of the family `sampled`. An instance may hold 20 million numbers, so a test
# set of this size can have n1 up to 99.
TEST_SCENARIOS = 2000
# The time in which the reference looks for a leader that shows that the follower matters.
SECONDS_WITHOUT_FOLLOWER = 5


def leader_without_follower(problem, bound):
    """Returns a leader whose value exceeds `bound`, and that is feasible if y uses none of the scenarios' capacities.

    `bound` is an upper bound on the problem's optimum, or None if it is infeasible. The result is None if the reference
    finds no such leader in time.
    """
    instance = problem.instance
    if instance.n2 == 0:
        return None
    relaxed = Problem(instance.replace(b=0 * instance.b), problem.model)
    run = rule.run_on(relaxed, "reference", SECONDS_WITHOUT_FOLLOWER)
    if run.x and (bound is None or exceeds(run.objective, bound, instance.typical_profit)):
        return bits(run.x)
    return None


def problem_fields(recipe, problem):
    """Returns the keys of the library's file that define the problem and its test set."""
    model = problem.model
    fields = {"recipe": {key: value for key, value in asdict(recipe).items() if value is not None}}
    if model.ambiguity != DEFAULT_AMBIGUITY:
        fields["ambiguity"] = model.ambiguity
    if model.robust:
        fields |= {"beta": model.beta, "gamma": model.gamma}
    fields["checksum"] = problem.instance.checksum
    if recipe.family == "sampled":
        fields["test_scenarios"] = TEST_SCENARIOS
        fields["test_checksum"] = fresh_draw(recipe, TEST_SCENARIOS).generate().checksum
    return fields


def answer_fields(choice):
    """Returns the keys of the library's file that give the problem's class, its answer and the proofs.

    The class is stored without its ending, such as "-3". An infeasible problem has None for x, its value and its bound.
    """
    reference_run = choice.reference_run
    milp_proof = choice.fastest_milp_proof
    if reference_run.status in SOLVED:
        assert not milp_proof or milp_proof.objective == near(reference_run.objective), choice
        difficulty = "easy" if milp_proof else "hard"
        best = reference_run
        bound = reference_run.objective
        proofs = {run.backend: two_digits(run.solve_seconds) for run in (reference_run, milp_proof) if run}
    else:
        assert not milp_proof, f"only {milp_proof.backend} proves {choice.recipe.name}"
        assert reference_run.gap >= rule.OPEN_GAP, f"{choice.recipe.name} meets the rule of no class"
        difficulty = "open"
        runs_with_solution = [run for run in (reference_run, *choice.milp_runs) if run.x]
        best = max(runs_with_solution, key=lambda run: run.objective)
        bound = math.ceil(reference_run.bound)  # rounded up, so that another machine can reach it again
        proofs = {}
    return {"difficulty": difficulty, "x": bits(best.x), "objective": best.objective, "bound": bound, "proofs": proofs}


def fill(slot):
    """Returns the name of the slot's problem, and its table for the library's file."""
    choice = rule.choose(slot)
    problem = slot.problem(choice.recipe)
    entry = problem_fields(choice.recipe, problem) | answer_fields(choice)
    entry["x_without_follower"] = leader_without_follower(problem, entry["bound"])
    return slot.name(choice.recipe), entry


@click.command(help=__doc__)
@click.argument("version", type=int)
@click.option("-o", "--output", type=Path, required=True)
@click.option("--keep", type=Path, default="build/library", help="Finished slots are kept here, and not chosen again.")
def main(version, output, keep):
    def fill_once(slot):
        path = keep / "-".join(map(str, astuple(slot)))
        if not path.exists():
            path.write_bytes(pickle.dumps(fill(slot)))
        name, entry = pickle.loads(path.read_bytes())
        print(f"{name}: the aim is {slot.aim}, and the class is {entry['difficulty']}", entry["proofs"], flush=True)
        return name, entry

    slots = rule.slots(version)
    if not slots:
        raise click.UsageError(f"library_slots.csv has no slot of version {version}")
    keep.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(2) as pool:
        entries = dict(pool.map(fill_once, slots))
    assert len(entries) == len(slots), "two slots share a name"
    write(entries, version, output)


if __name__ == "__main__":
    main()
