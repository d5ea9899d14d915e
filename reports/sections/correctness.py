"""How far a report's answers can be believed."""

from collections import Counter
from collections.abc import Sequence

from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.text import counted

_CONFIRMERS = {"reference": "the reference", "library": "the library", "another solver": "another solver"}


def correctness(runs: Sequence[Run]) -> str:
    statuses, confirmed = Counter(run.status for run in runs), Counter(run.confirmed_by for run in runs)
    wrong = f"{counted(statuses['wrong'], 'wrong answer')}" if statuses["wrong"] else "No wrong answer"
    failed = f"; {counted(statuses['error'], 'run')} failed" if statuses["error"] else ""
    shares = ", ".join(f"{confirmed[key]:,} by {who}" for key, who in _CONFIRMERS.items() if confirmed[key])
    return f"{wrong} in {counted(len(runs), 'run')}{failed}." + f" Confirmed: {shares}." * bool(shares)


def new_records(runs: Sequence[Run]) -> list[str]:
    """A sentence for each library problem whose known value was beaten. The judge's message says what to do."""
    found = (run for run in runs if run.library_status and run.objective is not None)
    better = (
        run for run in found if run.library_objective is None or run.exceeds(run.objective, run.library_objective)
    )
    best = (max(own, key=lambda run: run.objective or 0) for own in grouped(better, lambda run: run.problem).values())
    return [f"From {run.solver}: {run.message}." for run in best]


def unconfirmed(runs: Sequence[Run]) -> list[str]:
    """A sentence if some `optimal` or `infeasible` rests on its solver's word alone."""
    claims = Counter(run.status for run in runs if run.solved and run.confirmed_by is None)
    listed = " and ".join(f'{counted(count, "claim")} of "{status}"' for status, count in sorted(claims.items())[::-1])
    advice = "Before you publish, raise --proof-limit or add a second backend."
    return [f"Unconfirmed: for {listed} there is only the solver's word. {advice}"] if claims else []
