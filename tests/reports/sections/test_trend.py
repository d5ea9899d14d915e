import pytest

from bilevel_bench.reports.contents import gather
from bilevel_bench.reports.output.html import render_page
from bilevel_bench.store.reader import known_labels, reading

from stored import DB, row, store


@pytest.mark.wide
def test_each_solver_is_followed_through_the_labels_and_failing_steps_are_marked():
    steps = {"z": ("a.py:f", 100.0), "y": ("a.py:f", 300.0), "x": ("b.py:f", 300.0), "w": ("b.py:f", 300.0)}
    for label, (formulation, work) in steps.items():
        rows = [row(str(i), formulation=formulation, work=work, git_revision=f"rev-{label}") for i in range(6)]
        store(rows + [row(str(i), "highs", work=5.0) for i in range(6) if label != "w"], label)
    with reading(DB) as connection:
        report = gather(connection, known_labels(connection, DB))
    [section] = [section for section in report.sections if section.name == "history"]
    assert [(*line[:3], line[-1]) for line in section.tables[0].rows] == [
        ("cplex / b.py:f", "z", "rev-z", None),
        ("cplex / b.py:f", "y", "rev-y", "fails: a slow-down"),
        ("cplex / b.py:f", "x", "rev-x", "passes"),
        ("cplex / b.py:f", "w", "rev-w", "passes"),
        ("highs / tuned", "z", None, None),
        ("highs / tuned", "y", None, "passes"),
        ("highs / tuned", "x", None, "passes"),
        ("highs / tuned", "w", None, "fails: missing tasks"),
    ]
    assert section.highlight.startswith("The gate would have failed 2 steps: y, w. Over several steps")
    assert 'bad">fails: a slow-down' in render_page(report)
