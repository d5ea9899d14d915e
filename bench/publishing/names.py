"""What a user means by the name of a solver, or of a part of one."""

from collections.abc import Sequence

from bilevel_bench.instances.errors import InputError, spelling, unknown
from bilevel_bench.reports.gate.pairing import NAMING_FIELDS
from bilevel_bench.reports.runs import Run


def plain_name(text: str) -> str:
    return spelling(text.strip().removeprefix("./"))


def find_name(runs: Sequence[Run], name: str) -> tuple[str, str] | None:
    """The field that `name` is a value of, and that value as it is stored."""
    present = _present(runs)
    for plain in (str, plain_name):
        for value, field in present.items():
            if plain(value) == plain(name):
                return field, value
    return None


def require_name(runs: Sequence[Run], name: str, place: str) -> tuple[str, str]:
    if found := find_name(runs, name):
        return found
    raise InputError(f"{place}: {unknown('formulation, backend or settings', name, sorted(_present(runs)))}")


def _present(runs: Sequence[Run]) -> dict[str, str]:
    return {value: field for field in NAMING_FIELDS[::-1] for run in runs if (value := getattr(run, field))}
