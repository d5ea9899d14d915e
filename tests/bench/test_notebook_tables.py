"""The tables that Jupyter shows. An XML parser reads them, so that any unescaped text or unclosed tag fails."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import bilevel_bench as bb

MARKUP = "<script>alert(1)</script> & $x$"
INSTANCE = bb.Instance(D=[[3, 0], [0, 2]], a=[1, 1], c=1, alpha=0, name=MARKUP, item_names=["<b>port", "rail"])


def shown(value):
    """Returns the table's title, and its rows by their headings."""
    table = ElementTree.fromstring(value._repr_html_())
    assert {element.tag for element in table.iter()} == {"table", "thead", "tbody", "tr", "th", "td"}
    return table.findtext("thead/tr/th"), {row.findtext("th"): row.findtext("td") for row in table.find("tbody")}


@pytest.fixture(scope="module")
def result():
    return bb.solve(INSTANCE, backend="highs", beta=1)


def test_an_instance():
    title, rows = shown(INSTANCE)
    assert title == f"Instance {MARKUP}"
    assert (rows["item names"], rows["profits (D)"], rows["capacities (c)"]) == ("<b>port, rail", "0 to 3", "1")


def test_a_result(result):
    title, rows = shown(result)
    assert title == f"Result for {MARKUP}"
    assert (rows["status"], rows["objective"], rows["chosen items (x)"]) == ("optimal", "3", "1 of 2: <b>port")
    assert rows["model"] == "robust, paper, beta 1, gamma 0"
    assert shown(replace(result, confirmed_by=None))[1]["confirmed by"] == "nothing independent"


def test_a_result_without_a_solution():
    _, rows = shown(bb.solve(INSTANCE, backend=lambda job: {}[MARKUP]))
    assert rows["status"] == "error" and MARKUP in rows["message"]
    assert "objective" not in rows


def test_the_other_results():
    assert shown(bb.check(INSTANCE, [1, 1]))[1]["violated scenarios (z)"] == "1 of 1: 0"
    assert shown(bb.RunSummary(MARKUP, Path("a.duckdb"), 2, 0, {"wrong": 2}, frozenset()))[1]["statuses"] == "2 wrong"
    assert shown(bb.Comparison(headline=MARKUP, reasons=(), text="", markdown="", json=""))[1]["headline"] == MARKUP


def test_a_table_is_short_for_any_size(result):
    names = [f"item {number} " * 9 for number in range(500)]
    instance = bb.Instance(profit=np.ones(500), a=np.ones(500), c=1, alpha=0, item_names=names)
    large = replace(result, x=(1,) * 2000, y=(0.5,) * 2000, z=(1,) * 10**5, item_names=None, message="long " * 10**4)
    assert len(instance._repr_html_()) < 3000 and len(large._repr_html_()) < 3000
    assert shown(large)[1]["violated scenarios (z)"].endswith("11 and 99,988 more")
