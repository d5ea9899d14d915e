"""The MILPs of a suite, whatever solves them, with names that suit any file system and a .solu file."""

from itertools import count

from bilevel_bench.instances.files.writing import file_stem
from bilevel_bench.suites.suite import Suite
from bilevel_bench.tasks.task import Solver, Task


def distinct_milps(suite: Suite) -> dict[str, Task]:
    """By file stem. Backends, settings and seeds make no difference."""

    def bare(solver: Solver) -> Solver:
        assert solver.formulation is not None
        big_m = solver.big_m if solver.formulation.takes_big_m() else None
        named = f"{solver.formulation.name}-L{big_m:g}" if big_m else solver.formulation.name
        return Solver("", solver.formulation, settings_name=named, big_m=big_m, proof_limit=solver.proof_limit)

    suite = suite.with_solvers(lambda solvers: list(map(bare, solvers)))
    several = len({solver.settings_name for solver in suite.solvers()}) > 1
    found, taken = {}, set()
    for task in sorted(suite.tasks()[1], key=lambda task: (task.origin, str(task.model), task.solver.settings_name)):
        parts = [task.name] if task.name else [task.source.name, str(task.model).replace("=", "")]
        stem = "-".join(map(file_stem, parts + [task.solver.settings_name] * several))
        names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        name = next(name for name in names if name.casefold() not in taken)
        taken.add(name.casefold())
        found[name] = task
    return found
