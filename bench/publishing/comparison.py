"""Compares two labels, or two solvers within one."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.publishing.names import require_name
from bilevel_bench.reports.gate.comparison import compare_runs
from bilevel_bench.reports.gate.presentation import as_json, as_markdown, as_text, headline
from bilevel_bench.reports.runs import Run, Trace, load_runs, load_stopped_traces
from bilevel_bench.store.reader import known_labels, reading


@dataclass(frozen=True)
class Comparison:
    """True if there is no regression."""

    headline: str
    reasons: tuple[str, ...]
    text: str = field(repr=False)
    markdown: str = field(repr=False)
    json: str = field(repr=False)

    @property
    def ok(self) -> bool:
        return not self.reasons

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return self.text

    def as_dict(self) -> dict[str, Any]:
        return dict(json.loads(self.json))


def compare(
    base: str, new: str, db: Path, base_db: Path | None, label: str | None, pair: Sequence[Sequence[str]], **rules: Any
) -> Comparison:
    for name in ("threshold", "max_ratio"):
        if rules[name] is not None and not 1 <= rules[name] < float("inf"):
            raise InputError(f"the {name.replace('_', ' ')} is {rules[name]:g}; it must be finite, and at least 1")
    read = cache(_read)  # within a label, both sides are the same runs
    before, old_traces = read(base_db or db, base if label is None else label)
    after, traces = read(db, new if label is None else label)
    if label is not None:
        before, after = _within(before, after, base, new, f"{db}: label {label!r}")
    stated = [(require_name(before, old, "--pair")[1], require_name(after, now, "--pair")[1]) for old, now in pair]
    comparison = compare_runs(before, after, (base, new), old_traces | traces, pair=stated, **rules)
    if not comparison.paired:
        raise InputError(
            f"nothing to compare: {base!r} and {new!r} share no task. Instance content, model and solver seed must "
            "agree; if the solvers' names differ, say which belong together with --pair OLD NEW"
        )
    if comparison.is_vacuous:
        endings = f"{base!r} has {_statuses(before)}; {new!r} has {_statuses(after)}"
        raise InputError(f"nothing to compare: no pair has an answer, or a gap on both sides. {endings}")
    texts = (show(comparison) for show in (as_text, as_markdown, as_json))
    return Comparison(headline(comparison), tuple(comparison.reasons), *texts)


def _statuses(runs: Sequence[Run]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in Counter(run.status for run in runs).items())


def _read(db: Path, label: str) -> tuple[list[Run], dict[str, Trace]]:
    with reading(db) as connection:
        labels = known_labels(connection, db, [label])
        return load_runs(connection, labels), load_stopped_traces(connection, labels)


def _within(before: list[Run], after: list[Run], base: str, new: str, place: str) -> tuple[list[Run], list[Run]]:
    (old_field, old), (field, now) = require_name(before, base, place), require_name(after, new, place)
    before, after = [r for r in before if getattr(r, old_field) == old], [r for r in after if getattr(r, field) == now]
    # Settings belong to one backend, and every other backend has some that are called "default".
    if field == "settings" and (shared := {run.backend for run in before} & {run.backend for run in after}):
        before, after = ([run for run in side if run.backend in shared] for side in (before, after))
    return before, after
