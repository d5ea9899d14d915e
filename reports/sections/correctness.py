"""Writes the sentences that say how many answers were wrong, confirmed or unconfirmed.

They stand at the top of a report, and in the summary that the command `run` prints.
"""

from collections import Counter
from collections.abc import Sequence

from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.text import counted

# The words for each stored value of `confirmed_by`.
_CONFIRMERS = {"reference": "the reference", "library": "the library", "another solver": "another solver"}


def correctness(runs: Sequence[Run]) -> str:
    """Returns a summary such as "No wrong answer in 40 runs. Confirmed: 38 by the reference."."""
    statuses = Counter(run.status for run in runs)
    summary = counted(statuses["wrong"], "wrong answer") if statuses["wrong"] else "No wrong answer"
    summary += f" in {counted(len(runs), 'run')}"
    if statuses["error"]:
        summary += f"; {counted(statuses['error'], 'run')} failed"
    if stopped_count := sum(run.stopped for run in runs):
        summary += f"; {stopped_count:,} reached a limit without a proof"
    confirmations = Counter(run.confirmed_by for run in runs)
    counts = [f"{confirmations[key]:,} by {words}" for key, words in _CONFIRMERS.items() if confirmations[key]]
    if counts:
        summary += f". Confirmed: {', '.join(counts)}"
    return f"{summary}."


def new_records(runs: Sequence[Run]) -> list[str]:
    """Returns a sentence for each library problem on which a run beat the library's best known value.

    The sentence quotes the best run's message, in which the judge has said what the user should do.
    """
    sentences = []
    for problem_runs in grouped(filter(_beats_library, runs), lambda run: run.problem).values():
        best = max(problem_runs, key=lambda run: run.objective or 0)
        sentences.append(f"From {best.solver}: {best.message}.")
    return sentences


def _beats_library(run: Run) -> bool:
    """Returns whether the run has a solution of a library problem, and the library has a worse one or none."""
    if not run.library_status or run.objective is None:
        return False
    return run.library_objective is None or run.exceeds(run.objective, run.library_objective)


def unconfirmed(runs: Sequence[Run]) -> list[str]:
    """Returns one sentence if some claim of "optimal" or "infeasible" is not confirmed, and otherwise none."""
    claims = Counter(run.status for run in runs if run.solved and run.confirmed_by is None)
    if not claims:
        return []
    counts = [f'{counted(claims[status], "claim")} of "{status}"' for status in sorted(claims, reverse=True)]
    return [
        f"Unconfirmed: for {' and '.join(counts)} there is only the solver's word. "
        "Before you publish, raise --proof-limit or add a second backend."
    ]
