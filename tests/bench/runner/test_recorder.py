"""What a backend reports or states is timed fairly, and is never dropped or changed without a word."""

import pytest

from bilevel_bench import InputWarning, solve

from helpers import AWKWARD, TWO_ITEMS


def solved(algorithm, **options):
    return solve(TWO_ITEMS, backend=f"{AWKWARD}:{algorithm}", **options)


def test_only_a_solution_or_a_proof_in_time_counts():
    result = solved("late_solution", time_limit=0.2)
    assert (result.status, result.objective, result.late_objective) == ("time_limit", 4, 5)
    result = solved("late_proof", time_limit=0.2)
    assert (result.status, result.objective, result.bound, result.late_bound) == ("time_limit", None, None, 5)


@pytest.mark.parametrize("arguments", ["stated=1e9", "stated=-1", "stated=0.25, reports_first=true"])
def test_a_loading_time_that_cannot_be_true_counts_as_solving(arguments):
    with pytest.warns(InputWarning, match="load_seconds = .* was ignored"):
        result = solved(f"states_loading({arguments})")
    assert result.solve_seconds >= 0.3 and result.untimed_seconds is None


def test_a_long_loading_time_is_believed_with_a_warning():
    with pytest.warns(InputWarning, match="0.29 s of its .* were loading"):
        result = solved("states_loading(stated=0.29)")
    assert result.untimed_seconds == result.build_seconds == 0.29


def test_the_time_of_a_users_prepare_is_shown():
    assert solved("SolvesInPrepare").untimed_seconds >= 0.3


@pytest.mark.parametrize("arguments", ["", "(true_ones_before=5000)", "(true_ones_before=5000, crashes=true)"])
def test_a_false_bound_is_never_lost(arguments):
    result = solved(f"false_bound{arguments}")
    assert (result.status, result.bound) == ("wrong", 1)
    assert len(result.trace) < 200


@pytest.mark.parametrize(
    ("kind", "code", "cause"),
    [
        ("incumbent", "[1, 0, 0]", "its length is 3, but the problem has n1 = 2"),
        ("incumbent", "[[1, 0], [0, 1]]", r"the shape \(2, 2\)"),
        ("incumbent", "[1, np.nan]", r"x\[1\] is nan"),
        ("incumbent", "[0.6, 0]", r"x\[0\] is 0.6"),
        ("incumbent", "[2, 0]", r"x\[0\] is 2"),
        ("incumbent", "{0, 1}", "not a vector of numbers"),
        ("bound", "np.nan", "NaN"),
        ("bound", "-np.inf", "infeasible"),
        ("bound", "None", "None is not a number"),
    ],
)
def test_a_malformed_report_gets_a_message(kind, code, cause):
    with pytest.warns(InputWarning, match=f"a reported {kind} was ignored: .*{cause}"):
        result = solved(f"reports(kind='{kind}', code='{code}')")
    assert (result.status, result.bound) == ("unknown", None) and "was ignored" in result.message


@pytest.mark.parametrize("code", ["[0.999995, 1e-6]", "[True, False]", "np.array([[1], [0]])"])
def test_a_solvers_noise_and_a_column_vector_are_taken(code):
    assert solved(f"reports(kind='incumbent', code='{code}')").objective == 5


def test_a_run_that_reported_only_infeasible_leaders_says_so():
    assert "no leader that it reported is feasible" in solved("reports(kind='incumbent', code='[1, 1]')").message


def test_an_absurd_count_does_not_cost_the_solution():
    result = solved("counts_beyond_a_float")
    assert (result.objective, result.work, result.nodes) == (5, None, None)
