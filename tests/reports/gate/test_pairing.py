import pytest

from bilevel_bench.reports.gate.pairing import partners

from stored import row, runs_of


def runs(label, solvers):
    parts = ([*solver.split(" / "), "default"][:3] for solver in solvers)
    rows = [row(backend=b, formulation=f, settings=s, task_id=f"{b}{f}{s}", fingerprint=f.lower()) for b, f, s in parts]
    return runs_of(rows, label)


@pytest.mark.parametrize(
    ("base", "new", "stated", "pairs"),
    [
        (["cplex / a.py:f", "cplex / a.py:g"], ["cplex / b.py:g", "cplex / b.py:f"], [], [(0, 1), (1, 0)]),
        (["cplex / a.py:f", "cplex / tuned"], ["cplex / a.py:F", "cplex / tuned"], [], [(0, 0), (1, 1)]),
        (["cplex / paper", "cplex / tuned"], ["highs / paper", "highs / tuned"], [], [(0, 0), (1, 1)]),
        (["cplex / tuned / a", "highs / tuned"], ["cplex / tuned / b", "highs / tuned"], [], [(0, 0), (1, 1)]),
        (["cplex / paper"], ["highs / tuned"], [], [(0, 0)]),
        (["cplex / paper", "cplex / tuned"], ["cplex / mine", "cplex / tuned"], [], [(1, 1)]),
        (["cplex / paper", "cplex / tuned"], ["cplex / mine", "cplex / tuned"], [("paper", "mine")], [(0, 0), (1, 1)]),
        (["cplex / tuned", "highs / tuned"], ["cplex / tuned", "scip / tuned"], [], [(0, 0)]),
    ],
)
def test_solvers_pair_where_only_one_reading_is_possible(base, new, stated, pairs):
    assert partners(runs("base", base), runs("new", new), stated) == {new[j]: base[i] for i, j in pairs}
