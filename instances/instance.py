"""The data of one instance, validated once and read-only afterwards."""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bilevel_bench.instances.arrays import Array, as_array, as_probabilities, describe_shape, refuse_entries
from bilevel_bench.instances.errors import InputError, unknown
from bilevel_bench.instances.limits import check_sizes
from bilevel_bench.instances.risk_level import as_alpha, intended_alpha

AXES = {
    "D": ("K", "n1", "n1"),
    "rho": ("K",),
    "q": ("K",),
    "a": ("K", "n1"),
    "b": ("K", "n2"),
    "c": ("K",),
    "F": ("m2", "n1"),
    "G": ("m2", "n2"),
    "h": ("m2",),
    "d": ("n2",),
}
FIELDS = (*AXES, "alpha", "name")
_HUGE = 1000
_REQUIRED = ("D", "rho", "q", "a", "c", "alpha")


class Instance:
    """A leader with profits x'D[k]x and rows a[k]'x + b[k]'y <= c[k], and a follower who solves
    max d'y subject to Fx + Gy <= h and 0 <= y <= 1. Only D may hold negative entries.
    """

    def __init__(
        self,
        *,
        D: ArrayLike,
        rho: ArrayLike,
        q: ArrayLike,
        a: ArrayLike,
        c: ArrayLike,
        alpha: float,
        b: ArrayLike | None = None,
        F: ArrayLike | None = None,
        G: ArrayLike | None = None,
        h: ArrayLike | None = None,
        d: ArrayLike | None = None,
        name: str = "instance",
    ) -> None:
        given = dict(zip(AXES, (D, rho, q, a, b, c, F, G, h, d), strict=True))
        arrays = _shaped({key: as_array(key, [] if value is None else value) for key, value in given.items()})
        for field, array in arrays.items():
            if field != "D":
                refuse_entries(field, array, array < 0, "only D may have negative entries")
        for field in ("rho", "q"):
            arrays[field] = as_probabilities(field, arrays[field])
        for array in arrays.values():
            array.flags.writeable = False
        if not isinstance(name, str | int | float):
            raise InputError(f"name is {repr(name)[:40]}; it must be text")
        # File names and JSON escapes can carry lone surrogates, which no database takes.
        self.name = str(name).encode(errors="replace").decode()
        # Files and the checksum keep the number as it was given. All computing uses `alpha`.
        self.stated_alpha = as_alpha(alpha)
        self.alpha = intended_alpha(self.stated_alpha)
        self.D, self.rho, self.q, self.a, self.b, self.c, self.F, self.G, self.h, self.d = arrays.values()
        self.K: int = len(self.rho)
        self.n1: int = self.D.shape[1]
        self.n2: int = len(self.d)
        self.m2: int = len(self.h)

    def __setattr__(self, name: str, value: Any) -> None:
        # m2 is set last. A later change would skip validation, and leave the checksum behind.
        if hasattr(self, "m2"):
            raise AttributeError(f"an instance cannot be changed; use replace({name}=...) for a copy")
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling, which takes an instance to a worker, makes arrays writable.
        vars(self).update(state)
        for field in AXES:
            state[field].flags.writeable = False

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        for key in fields:
            if key not in FIELDS:
                raise InputError(unknown("field", key, FIELDS))
        if missing := [key for key in _REQUIRED if key not in fields]:
            raise InputError(f"missing field {', '.join(missing)}")
        return cls(**fields)

    def fields(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in FIELDS} | {"alpha": self.stated_alpha}

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return self.from_fields(self.fields() | changes)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the numbers. It ignores the name and the file format, and never changes."""
        digest = hashlib.sha256(f"{self.n1},{self.n2},{self.K},{self.m2}".encode())
        for field in (*AXES, "stated_alpha"):
            digest.update(np.asarray(getattr(self, field), dtype="<f8").tobytes())
        return digest.hexdigest()

    @cached_property
    def typical_profit(self) -> float:
        """The median size of D's ordinary entries, without bonuses and penalties, which may well be the majority."""
        entries = self.D[self.D != 0]
        if not entries.size:
            return 1.0
        return _ordinary_size(np.abs(entries[entries >= -_HUGE * abs(entries.max())]))

    def __repr__(self) -> str:
        return f"Instance({self.name!r}, n1={self.n1}, n2={self.n2}, K={self.K}, m2={self.m2})"


def _ordinary_size(sizes: Array) -> float:
    sizes = np.sort(sizes)
    sizes = np.split(sizes, np.flatnonzero(sizes[1:] > _HUGE * sizes[:-1]) + 1)[0]
    # In M and 3 - 2M, the ordinary profit is the 3.
    change = np.abs(sizes - sizes[0] * np.round(sizes / sizes[0]))
    change = change[change > 2.0**-50 * sizes]
    return _ordinary_size(change) if change.size and _HUGE * change.max() < sizes[0] else float(np.median(sizes))


def _shaped(arrays: dict[str, Array]) -> dict[str, Array]:
    D = arrays["D"]
    if D.ndim != 3 or D.shape[1] != D.shape[2]:
        raise InputError(f"D has shape {describe_shape(D.shape)}; it must be K x n1 x n1")
    sizes = {"K": D.shape[0], "n1": D.shape[1], "n2": arrays["d"].size, "m2": arrays["h"].size}
    source = {"K": "D", "n1": "D", "n2": "d", "m2": "h"}
    check_sizes(**sizes)
    shaped = {}
    for field, array in arrays.items():
        wanted = tuple(sizes[axis] for axis in AXES[field])
        if array.shape != wanted and (array.size or 0 not in wanted):
            found = f"has shape {describe_shape(array.shape)}" if array.size else "is missing or empty"
            origin = " and ".join(f"{axis} from {source[axis]}" for axis in dict.fromkeys(AXES[field]))
            rule = f"{' x '.join(AXES[field])} = {describe_shape(wanted)}"
            raise InputError(f"{field} {found}; its shape must be {rule} ({origin})")
        shaped[field] = array.reshape(wanted)
    return shaped
