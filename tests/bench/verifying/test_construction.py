import pytest

from bilevel_bench.verifying.schedule import Kind

from overlooked_faults import FAULTS, INTERIOR_RESPONSE, MANY_SCENARIOS, NEAR_SYMMETRY

KINDS = dict.fromkeys(NEAR_SYMMETRY, Kind.NEAR_SYMMETRY) | dict.fromkeys(MANY_SCENARIOS, Kind.MANY_SCENARIOS)
KINDS |= dict.fromkeys(INTERIOR_RESPONSE, Kind.INTERIOR_RESPONSE)
# Shrinking costs more than finding, so these faults stand for the others of their kinds.
SHRUNK_TO = {
    "items by total profit": {"n1": 4},
    "follower's items without b": {"n2": 2},
    "at most m2 fractions": {"n2": 2},
    "binding rows in 32 bits": {"K": 33},
}


@pytest.mark.wide
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_that_random_problems_seldom_show_is_found(verify_on, name):
    def is_small(data):
        return all(getattr(data, size) <= most for size, most in SHRUNK_TO.get(name, {}).items())

    found = verify_on(KINDS[name], FAULTS[name], is_small)
    assert "Its answer:" in found.text and is_small(found.instance)
