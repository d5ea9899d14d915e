"""Loads the two sides of a comparison and runs the gate on them, for the command `compare` and for `bb.compare`."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.notebook_table import notebook_table, short_list
from bilevel_bench.publishing.names import require_name
from bilevel_bench.reports.gate.comparison import compare_runs
from bilevel_bench.reports.gate.presentation import as_json, as_markdown, as_text, headline
from bilevel_bench.reports.runs import Run, Trace, load_runs, load_stopped_traces
from bilevel_bench.store.reader import known_labels, reading


@dataclass(frozen=True)
class Comparison:
    """The result of `compare`. It is true if there is no regression, and printing it shows all the findings.

    Attributes:
        headline: The verdict in one line, such as "No regression: after against before, 20 paired tasks".
        reasons: Why the new runs are a regression. It is empty if they are not. The possible reasons are
            "wrong or changed answers", "new failures", "missing tasks", "a slow-down", "worse stopped runs" and
            "pairs above --max-ratio". A pair is the base run and the new run of one task. Here "stopped runs" are all
            that ended without a proof, whether a limit ended them or they ended by themselves, as a heuristic does.
        text: The findings as plain text, as the command `compare` prints them.
        markdown: The findings as Markdown, for a comment on a pull request.
        json: The findings as JSON. Unlike the other two forms, it never shortens a table.

    Example:
        >>> comparison = bb.compare("before", "after")  # doctest: +SKIP
        >>> if not comparison:  # doctest: +SKIP
        ...     print(comparison.reasons)
        ('a slow-down',)
    """

    headline: str
    reasons: tuple[str, ...]
    text: str = field(repr=False)
    markdown: str = field(repr=False)
    json: str = field(repr=False)

    @property
    def ok(self) -> bool:
        """Whether there is no regression, that is, whether `reasons` is empty.

        Example:
            >>> bb.compare("before", "after").ok  # doctest: +SKIP
            True
        """
        return not self.reasons

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        values = {"ok": self.ok, "headline": self.headline, "reasons": short_list(self.reasons)}
        return notebook_table("Comparison", values)

    def as_dict(self) -> dict[str, Any]:
        """Returns the findings as a dictionary, with the fields of `json` that docs/regression-testing.md describes.

        Example:
            >>> findings = bb.compare("before", "after").as_dict()  # doctest: +SKIP
            >>> findings["regression"], findings["paired"]  # doctest: +SKIP
            (False, 20)
        """
        return dict(json.loads(self.json))


def compare(
    base: str, new: str, db: Path, base_db: Path | None, label: str | None, pair: Sequence[Sequence[str]], **rules: Any
) -> Comparison:
    """Returns the comparison of two labels, or of two solvers within one label.

    Args:
        base: The base label. If `label` is given, it is a solver, a backend, a formulation or settings.
        new: The same for the new side.
        db: The database.
        base_db: The database of the base side, if that is another one.
        label: The label within which two solvers are compared, or None to compare two labels.
        pair: The (old name, new name) of solvers, or of parts of their names, that belong together.
        **rules: `threshold`, `max_ratio`, `allow_missing` and `shift`, which decide what counts as a regression. They
            are the options of the command `compare`, and are passed on to `compare_runs`.

    Raises:
        InputError: If a name or a rule is invalid, or if there is nothing to compare.
    """
    for name in ("threshold", "max_ratio"):
        if rules[name] is not None and not 1 <= rules[name] < math.inf:
            raise InputError(f"the {name.replace('_', ' ')} is {rules[name]:g}; it must be finite, and at least 1")
    read = cache(_read_label)  # two solvers within one label need only one reading
    base_runs, base_traces = read(base_db or db, base if label is None else label)
    new_runs, new_traces = read(db, new if label is None else label)
    if label is not None:
        base_runs, new_runs = _runs_of_solvers(base_runs, new_runs, base, new, f"{db}: label {label!r}")
    stored_pairs = [
        (require_name(base_runs, old_name, "--pair").value, require_name(new_runs, new_name, "--pair").value)
        for old_name, new_name in pair
    ]
    findings = compare_runs(base_runs, new_runs, (base, new), base_traces | new_traces, pair=stored_pairs, **rules)
    if not findings.paired:
        raise InputError(
            f"nothing to compare: {base!r} and {new!r} share no task. Instance content, model, ambiguity set, radii "
            "and solver seed must agree; if the solvers' names differ, say which belong together with --pair OLD NEW"
        )
    if findings.is_vacuous:
        statuses = f"{base!r} has {_status_counts(base_runs)}; {new!r} has {_status_counts(new_runs)}"
        raise InputError(f"nothing to compare: no pair has an answer, or a gap on both sides. {statuses}")
    return Comparison(
        headline=headline(findings),
        reasons=tuple(findings.reasons),
        text=as_text(findings),
        markdown=as_markdown(findings),
        json=as_json(findings),
    )


def _status_counts(runs: Sequence[Run]) -> str:
    counts = Counter(run.status for run in runs)
    return ", ".join(f"{count:,} {status}" for status, count in counts.items())


def _read_label(db: Path, label: str) -> tuple[list[Run], dict[str, Trace]]:
    """Returns the label's runs, and the traces of its unsolved runs by run id."""
    with reading(db) as connection:
        labels = known_labels(connection, db, [label])
        return load_runs(connection, labels), load_stopped_traces(connection, labels)


def _runs_of_solvers(
    base_runs: list[Run], new_runs: list[Run], base: str, new: str, context: str
) -> tuple[list[Run], list[Run]]:
    """Returns the runs of each side that the names `base` and `new` select. `context` starts an error's message."""
    base_name = require_name(base_runs, base, context)
    new_name = require_name(new_runs, new, context)
    base_runs = base_name.select(base_runs)
    new_runs = new_name.select(new_runs)
    # Settings belong to one backend, but the name "default" also selects the runs of every other backend. So a
    # comparison of settings keeps only the backends that both sides have. If they have none in common, all runs stay.
    shared_backends = {run.backend for run in base_runs} & {run.backend for run in new_runs}
    if new_name.field == "settings" and shared_backends:
        base_runs = [run for run in base_runs if run.backend in shared_backends]
        new_runs = [run for run in new_runs if run.backend in shared_backends]
    return base_runs, new_runs
