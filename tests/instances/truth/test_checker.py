import pytest

from bilevel_bench import Instance, check

# With x = (1, 0) the follower has room for 1 and takes y = (1, 0); with x = (1, 1), none.
DATA = Instance(
    D=[[[4, 1], [1, 2]], [[8, 0], [0, 0]]],
    rho=[0.36, 0.64],
    q=[0.36, 0.64],
    a=[[1, 1], [0, 0]],
    b=[[1, 0], [0, 1]],
    c=[1.5, 1],
    F=[[1, 1]],
    G=[[1, 1]],
    h=[2],
    d=[2, 1],
    alpha=0.4,
)


def test_a_right_solution_passes_with_its_value():
    verdict = check(DATA, [1, 0], [1, 0], objective=6.56)
    assert (verdict.ok, verdict.z, verdict.risk) == (True, (1, 0), 0.36)
    assert verdict.objective == pytest.approx(0.36 * 4 + 0.64 * 8)
    assert check(DATA, [1, 0], [1, 0], beta=0.35).objective == pytest.approx(0.48 * 4 + 0.52 * 8)


@pytest.mark.parametrize(
    ("x", "y", "options", "fault"),
    [
        ([1, 0], [0, 1], {}, "y is not optimal for the follower: it earns 1, but 2 is possible"),
        ([1, 0], [1, 1], {}, "y is infeasible for the follower"),
        ([1, 0], [1, 0], {"gamma": 0.35}, "worst-case probability of 0.48, which is 0.08 above alpha = 0.4"),
        ([1, 0], [1, 0], {"objective": 6.5601}, "the objective is false"),
        ([1, 0], [1, 0], {"objective": 6.56, "beta": 0.35}, "the objective is false"),
        ([1, 0], [1, 0], {"objective": float("nan")}, "the objective is false"),
        ([0.5, 0], [1, 0], {}, "x[0] = 0.5 is not binary"),
        ([1, 0], [float("nan"), 0], {}, "y[0] = nan is not between 0 and 1"),
        ([1], [1, 0], {}, "must be a vector of 2 entries"),
    ],
)
def test_the_checker_can_fail(x, y, options, fault):
    verdict = check(DATA, x, y, **options)
    assert not verdict
    assert fault in verdict.faults[0]


def test_a_leader_that_leaves_the_follower_no_room_fails():
    assert "leaves the follower infeasible" in check(DATA.replace(h=[1.5]), [1, 1], [0, 0]).faults[0]


def test_noise_in_y_cannot_make_a_leader_feasible():
    barely_over = DATA.replace(c=[2 - 1e-7, 1], alpha=0)
    assert "exactly optimal response" in check(barely_over, [1, 0], [1 - 2e-7, 0]).faults[0]


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_tolerance_is_relative(scale):
    scaled = DATA.replace(D=DATA.D * scale, d=DATA.d * scale, a=DATA.a * scale, b=DATA.b * scale, c=DATA.c * scale)
    assert check(scaled, [1, 0], [1, 0], objective=6.56 * scale).z == (1, 0)
    assert not check(scaled, [1, 0], [1, 0], objective=6.5601 * scale)
    assert not check(scaled, [1, 0], [0, 1])


def test_y_is_worked_out_when_it_is_left_out():
    verdict = check(DATA, [1, 0], objective=6.56)
    assert (verdict.ok, verdict.y, verdict.z) == (True, (1, 0), (1, 0))
    assert "chance constraint" in check(DATA, [1, 0], gamma=1).faults[0]
    assert "leaves the follower infeasible" in check(DATA.replace(h=[1.5]), [1, 1]).faults[0]
    assert "x has shape" in check(DATA, [1]).faults[0]


def test_a_tied_follower_takes_the_response_that_suits_the_leader():
    for weights, y in ([1, 0], (0, 1)), ([0, 1], (1, 0)):
        verdict = check(DATA.replace(d=[1, 1], b=[weights, [0, 0]], c=[1, 1], alpha=0), [1, 0])
        assert (verdict.ok, verdict.y) == (True, y)


def test_a_risk_just_above_alpha_is_told_apart_from_it():
    data = Instance(D=[[[1]]] * 3, rho=[1, 0, 0], q=[1 / 3] * 3, a=[[2], [0], [0]], c=[1, 1, 1], alpha=0.3333333333)
    assert "which is 3.33e-11 above alpha = 0.3333333333" in check(data, [1]).faults[0]
