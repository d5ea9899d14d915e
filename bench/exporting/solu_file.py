"""The answers to a set of MILPs, in MIPLIB's .solu format. They come from the library or the reference."""

from bilevel_bench.backends.interface import Status
from bilevel_bench.instances.library.problems import listed_as
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.reference import prepare
from bilevel_bench.judging.proofs import Budget, Truth, Truths, seek_truth
from bilevel_bench.tasks.task import problem_id


class SolutionFile:
    def __init__(self) -> None:
        self._lines: dict[str, str] = {}
        self._truths: Truths = {}

    def add(self, name: str, problem: Problem, objective_unit: float, proof_limit: float | None) -> None:
        if (key := problem_id(problem)) not in self._truths:
            self._truths[key] = _truth(problem, proof_limit)
        truth = self._truths[key]
        if truth.objective is None:
            self._lines[name] = f"{'=inf=' if truth.complete else '=unkn='} {name}"
        else:
            self._lines[name] = (
                f"{'=opt=' if truth.complete else '=best='} {name} {truth.objective / objective_unit + 0.0!r}"
            )

    def text(self) -> str:
        return "".join(f"{self._lines[name]}\n" for name in sorted(self._lines))


def _truth(problem: Problem, proof_limit: float | None) -> Truth:
    if listed := listed_as(problem):
        return Truth(listed.objective, listed.is_proved)
    if not (seconds := Budget(proof_limit).seconds(problem, Status.OPTIMAL, 0.0)):
        return Truth(None, complete=False)
    prepare(problem)
    return seek_truth(problem, seconds, 1, None)
