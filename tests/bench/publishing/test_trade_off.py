"""Every figure here is worked out by hand from two scenarios of equal probability.

The radius r moves r / sqrt(8) of probability, so SHIFT moves 0.25. The leader takes one item.
"""

import csv
import re
from pathlib import Path

import duckdb
import numpy as np
import pytest

from bilevel_bench import Instance, report, run_suite, save_instance

from stored import DB

SHIFT = 0.25 * 8**0.5


def choice(name, profits, weights=(0, 0, 0)):
    """An item of weight 1 overfills the first scenario, whose risk is just alpha."""
    D = [np.diag(own) for own in np.transpose(profits)]
    rows = {"a": [weights, [0, 0, 0]], "c": [0.5, 0.5], "F": [[1, 1, 1]], "h": [1]}
    save_instance(Instance(D=D, rho=[0.5, 0.5], q=[0.5, 0.5], alpha=0.5, **rows), f"{name}.json")


def exported(radii):
    Path("suite.toml").write_text(f'backends = "highs"\nmodels = [{{}}, {{{radii}}}]\n[[instances]]\nfiles = "*.json"')
    assert run_suite("suite.toml", db=DB).ok
    return tables()


def tables():
    page = report(DB, export="out").read_text()
    found = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in Path("out").glob("*.csv")}
    return re.findall(r'<section id="(\w+)"', page), page, found


@pytest.mark.wide
def test_the_gap_is_taken_apart():
    choice("same", [(200, 0), (10, 10), (0, 0)])
    choice("hedged", [(200, 0), (80, 80), (0, 0)])
    choice("risky", [(100, 100), (60, 60), (0, 0)], (1, 0, 0))
    choice("tied", [(100, 100), (100, 100), (100, 100)])
    sections, _, found = exported(f"beta = {SHIFT}, gamma = 0.1")
    [row] = found["trade-off"]
    expected = {"Gap (%)": (50 + 20 + 40) / 4, "Decision changes count": 2, "Decision changes of": 4}
    expected |= {"Expected profit given up (%)": (20 + 40) / 4, "Worst-case profit gained (%)": (60 - 40) / 4}
    expected |= {"Chance constraint broken count": 1, "Without a percentage": 0, "Cannot be checked": 0}
    assert {title: float(row[title]) for title in expected} == pytest.approx(expected)
    assert "decisions" not in sections

    with duckdb.connect(DB) as connection:
        connection.execute("UPDATE stored_runs SET x = [0, 0, 1] WHERE instance = 'tied' AND beta IS NULL")
        connection.execute("UPDATE stored_runs SET x = [0, 1, 0] WHERE instance = 'tied' AND beta > 0")
        connection.execute("DELETE FROM stored_instances WHERE json LIKE '%risky%'")
    [row] = tables()[2]["trade-off"]
    assert [row[title] for title in ("Decision changes count", "Decision changes of", "Cannot be checked")] == list(
        "131"
    )


@pytest.mark.wide
def test_a_sweep_opens_with_its_decisions():
    choice("one", [(200, 0), (90, 70), (60, 60)], (1, 1, 0))
    sections, page, found = exported(f"beta = [0, 0.1, 0.2, {SHIFT}], gamma = [0, 0.1]")
    assert sections[:2] == ["decisions", "robustness"] and Path("out/decisions-profit.pdf").exists()
    rows = [list(row.values()) for row in found["decisions"]]
    assert [[name, radii, items] for name, radii, *_, items, _ in rows] == [
        ["D1", "beta 0 to 0.2 with gamma 0", "0"],
        ["D2", "beta 0.7071067812 with gamma 0", "1"],
        ["D3", "beta 0 to 0.7071067812 with gamma 0.1", "2"],
    ]
    assert np.array(rows)[:, 2:5].astype(float) == pytest.approx(np.array([[100, 50, 0], [80, 75, 0], [60, 60, 0.1]]))
    assert "D3 earns 60.0 in the worst case and 60.0 in expectation; D1 earns 50.0 and 100.0. D1 breaks" in page


@pytest.mark.wide
def test_a_sweep_says_where_nothing_changes_and_where_nothing_is_feasible():
    choice("one", [(200, 100), (9, 7), (6, 6)])
    verdict = "One decision, D1, is optimal at all 3 pairs of radii of the ambiguity set paper."
    assert verdict in exported("beta = [1, 50]")[1]
    DB.unlink()
    # Left alone, the follower fills the first scenario.
    rows = {"a": [[0], [0]], "b": [[1], [0]], "c": [0.5, 0.5], "F": [[0]], "G": [[1]], "h": [1], "d": [1]}
    save_instance(Instance(D=[[[1]], [[1]]], rho=[0.5, 0.5], q=[0.5, 0.5], alpha=0.5, **rows), "one.json")
    found = exported("gamma = [0.1, 1]")[2]
    assert list(found["decisions"][1].values())[:2] == ["None is feasible", "beta 0 with gamma 0.1, 1"]
    assert [row["Chance constraint broken count"] for row in found["trade-off"]] == ["1", "1"]
