"""The .solu file of an exported suite, which lists the optimum of each MILP in MIPLIB's format. export.py fills it.

The values come from the library or the reference. Each MILP has one line, in one of four forms:

    =opt= NAME VALUE     a proved optimum
    =best= NAME VALUE    the best known value, without a proof
    =inf= NAME           proved infeasible
    =unkn= NAME          nothing is known

NAME is the name of the MILP's file without its extension. VALUE is in the units of that file's objective, so it is
scaled or negated if the objective is.
"""

from bilevel_bench.backends.interface import Status
from bilevel_bench.instances.library.problems import find_in_library
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.reference import prepare
from bilevel_bench.judging.proofs import Budget, Truth, Truths, seek_truth
from bilevel_bench.tasks.task import problem_id


class SoluFile:
    """Collects the lines of a .solu file. A problem with several MILPs is solved only once."""

    def __init__(self) -> None:
        self._line_by_name: dict[str, str] = {}
        self._answer_by_problem: Truths = {}

    def add(self, name: str, problem: Problem, objective_unit: float, proof_limit: float | None) -> None:
        """Adds the line for one MILP.

        Args:
            name: The name of the MILP's file, without its extension.
            problem: The problem that the MILP models.
            objective_unit: The file's objective value times this factor is the problem's.
            proof_limit: The most seconds for the reference's search, or None for the default.
        """
        key = problem_id(problem)
        if key not in self._answer_by_problem:
            self._answer_by_problem[key] = _best_known_answer(problem, proof_limit)
        answer = self._answer_by_problem[key]
        if answer.objective is None:
            tag = "=inf=" if answer.complete else "=unkn="
            self._line_by_name[name] = f"{tag} {name}"
        else:
            tag = "=opt=" if answer.complete else "=best="
            value = answer.objective / objective_unit + 0.0  # adding 0.0 turns -0.0 into 0.0
            self._line_by_name[name] = f"{tag} {name} {value!r}"

    def text(self) -> str:
        """Returns the file's content, sorted by name."""
        return "".join(f"{self._line_by_name[name]}\n" for name in sorted(self._line_by_name))


def _best_known_answer(problem: Problem, proof_limit: float | None) -> Truth:
    """Returns the library's answer to the problem if it has one, and otherwise what the reference finds in time.

    A `Truth` has the best known `objective`, or None if no solution is known. It is `complete` if that value is proved
    optimal, or if the problem is proved infeasible.
    """
    library_entry = find_in_library(problem)
    if library_entry:
        return Truth(library_entry.objective, library_entry.is_proved)
    # The reference gets the time that the judge would give it to confirm an "optimal" claimed after 0 s of solving.
    seconds = Budget(proof_limit).seconds(problem, Status.OPTIMAL, solve_seconds=0.0)
    if not seconds:
        return Truth(None, complete=False)
    prepare(problem)  # compiles the reference's code, so that compiling does not use up the seconds
    return seek_truth(problem, seconds, threads=1, start=None)  # runs the reference, with no warm start
