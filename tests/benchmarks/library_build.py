"""Chooses and classes the problems of version 2 by the rule. It is frozen, so this is for checking the rule."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

import click

from bilevel_bench import solve
from bilevel_bench.instances.tolerance import exceeds

import library_rule as rule
from helpers import near
from library_files import bits, two_digits, write


def without_follower(recipe, model, bound):
    """With b = 0 the leader need not care what the follower does."""
    data = recipe.generate()
    best = solve(data.replace(b=0 * data.b), **rule.radii(model), backend="reference", time_limit=5)
    is_beyond = best.x and (bound is None or exceeds(best.objective, bound, data.typical_profit))
    return bits(best.x) if is_beyond else None


def entry_for(slot, recipe, runs, fastest):
    model, searched = rule.MODELS[slot.radii], runs[0]
    entry = {"recipe": {key: value for key, value in asdict(recipe).items() if value is not None}, **rule.radii(model)}
    entry["checksum"] = recipe.generate().checksum
    if rule.is_proved(searched):
        assert not fastest or fastest.objective == near(searched.objective), (searched, fastest)
        best, bound, difficulty = searched, searched.objective, "easy" if fastest else "hard"
        proofs = {run.backend: two_digits(run.solve_seconds) for run in (searched, fastest) if run}
    else:
        assert not fastest, f"only {fastest.backend} proves {recipe.name}"
        best = max((run for run in runs if run.x), key=lambda run: run.objective)
        bound, difficulty, proofs = math.ceil(searched.bound), "open", {}
    entry |= {"difficulty": difficulty, "x": bits(best.x), "objective": best.objective, "bound": bound}
    return entry | {"proofs": proofs, "x_without_follower": without_follower(recipe, model, bound)}


@click.command(help=__doc__)
@click.option("-o", "--output", type=Path, required=True)
@click.option("--keep", type=Path, default="build/library", help="Finished slots are kept here, and not chosen again.")
def main(output, keep):
    def kept(slot, step, make):
        path = keep / f"{'-'.join(map(str, asdict(slot).values()))}.{step}"
        if not path.exists():
            path.write_bytes(pickle.dumps(make()))
        return pickle.loads(path.read_bytes())

    def filled(slot):
        choice = kept(slot, "choice", lambda: rule.choose(slot))
        name, entry = slot.name(choice[0]), kept(slot, "entry", lambda: entry_for(slot, *choice))
        print(name, f"meant {slot.aim}, is {entry['difficulty']}", entry["proofs"], flush=True)
        return name, entry

    keep.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(2) as pool:
        entries = list(pool.map(filled, rule.slots()))
    assert len(dict(entries)) == len(entries), "two slots share a name"
    write(dict(entries), 2, output)


if __name__ == "__main__":
    main()
