"""The class `Instance`: the numbers of one bi-level problem, validated once and read-only afterwards.

Users, the families and the file readers create instances. All other code relies on the validation done here.

In the examples, `bb` is the package, as after `import bilevel_bench as bb`.
`bb.generate()` returns a random instance.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bilevel_bench.instances.argument_kinds import Kind
from bilevel_bench.instances.arrays import Array, as_probabilities, refuse_entries
from bilevel_bench.instances.errors import InputError, short_repr, unknown_name_message
from bilevel_bench.instances.notebook_table import notebook_table, short_list
from bilevel_bench.instances.risk_level import as_alpha, intended_alpha
from bilevel_bench.instances.short_forms import AXES as AXES
from bilevel_bench.instances.short_forms import expand_fields

FIELDS = (*AXES, "alpha", "name")
"""The names of the *fields* that every instance has."""
INPUT_FIELDS = (*FIELDS, "profit", "item_names")
"""The names of all arguments of `Instance`."""
_REQUIRED_FIELDS = ("D", "a", "c", "alpha")
_FIELDS_BY_NAME = Kind("a dictionary", lambda value: isinstance(value, Mapping))

# Among the sorted absolute profits, big-M terms start at the first that is more than this many times its predecessor.
# The value is a rule of thumb.
_BIG_M_RATIO = 1000
# A difference below this share of a number is only floating-point error: a few units in the last of its 53 bits.
_FLOAT_ERROR = 2.0**-50
# A quick test for big-M terms looks at one in so many profits. The value affects only speed.
_SAMPLE_STRIDE = 100


class Instance:
    """The numbers of a bi-level problem, without the radii. An instance cannot be changed; `replace` makes a copy.

    The leader chooses a binary vector x. The follower then solves max d'y subject to Fx + Gy <= h and 0 <= y <= 1.
    In scenario k the leader earns x'D[k]x, and the scenario is violated if a[k]'x + b[k]'y > c[k].

    The arrays may be NumPy arrays, nested lists or pandas frames, and are copied. Only D and `profit` may have negative
    entries. For a problem without a follower, leave out b, F, G, h and d. Each argument but `profit` becomes an
    attribute of the same name, in its full shape.

    D, `profit`, a, b and c may lack the scenario axis, and then hold for all scenarios. So c may be one number. The
    column names of frames name the items, and frames are matched by those names.

    Args:
        D: The leader's profits, of shape (K, n1, n1). Choosing items i and j earns both D[k, i, j] and D[k, j, i].
        rho: The scenarios' probabilities in the objective, of shape (K,). They sum to 1, and are equal by default.
        q: The scenarios' probabilities in the chance constraint, with the same shape and default.
        a: The coefficients of x in the scenarios' rows, of shape (K, n1).
        c: The capacities of the scenarios' rows, of shape (K,).
        alpha: The largest allowed total probability of the violated scenarios, from 0 to 1.
        b: The coefficients of y in the scenarios' rows, of shape (K, n2).
        F: The coefficients of x in the follower's rows, of shape (m2, n1).
        G: The coefficients of y in the follower's rows, of shape (m2, n2).
        h: The right-hand sides of the follower's rows, of shape (m2,).
        d: The follower's profits, of shape (n2,).
        profit: Each item's own profit, of shape (K, n1). It is added to the diagonal of D, which may then be left out.
        item_names: A different name for each item. The default is the names in a frame, or else None.
        name: The name under which results and reports show the instance.

    Attributes:
        n1: The number of the leader's variables, or items.
        n2: The number of the follower's variables.
        K: The number of scenarios.
        m2: The number of the follower's rows.
        stated_alpha: The argument `alpha`, unchanged. Files, the checksum and the database use it.
        alpha: The value that all computations use. It equals `stated_alpha`, unless that is below 0.01 and has the
            round-off of a subtraction. For example, 1 - 0.9995 is 0.000499999999999945, which would forbid violating a
            scenario of probability 0.0005. Such a value is raised by at most 2.3e-16, here to 0.0005.

    Raises:
        InputError: If a shape does not fit, or an entry is not allowed. The message names the field.

    Example:
        >>> instance = bb.Instance(D=[[[4, 1], [1, 2]]], rho=[1], q=[1], a=[[1, 1]], c=[1.5], alpha=0, name="tiny")
        >>> instance
        Instance('tiny', n1=2, n2=0, K=1, m2=0)
        >>> instance.D.shape
        (1, 2, 2)
    """

    def __init__(
        self,
        *,
        D: ArrayLike | None = None,
        rho: ArrayLike | None = None,
        q: ArrayLike | None = None,
        a: ArrayLike,
        c: ArrayLike,
        alpha: float,
        b: ArrayLike | None = None,
        F: ArrayLike | None = None,
        G: ArrayLike | None = None,
        h: ArrayLike | None = None,
        d: ArrayLike | None = None,
        profit: ArrayLike | None = None,
        item_names: Sequence[str] | None = None,
        name: str = "instance",
    ) -> None:
        values = {"D": D, "rho": rho, "q": q, "a": a, "b": b, "c": c, "F": F, "G": G, "h": h, "d": d, "profit": profit}
        arrays, self.item_names = expand_fields(values, item_names)
        arrays = _validated(arrays)
        self.name = _as_name(name)
        self.stated_alpha = as_alpha(alpha)
        self.alpha = intended_alpha(self.stated_alpha)  # corrects the round-off that is described above
        self.D = arrays["D"]
        self.rho = arrays["rho"]
        self.q = arrays["q"]
        self.a = arrays["a"]
        self.b = arrays["b"]
        self.c = arrays["c"]
        self.F = arrays["F"]
        self.G = arrays["G"]
        self.h = arrays["h"]
        self.d = arrays["d"]
        self.K: int = len(self.rho)
        self.n1: int = self.D.shape[1]
        self.n2: int = len(self.d)
        self.m2: int = len(self.h)  # must be set last; see __setattr__

    def __setattr__(self, name: str, value: Any) -> None:
        # A change after __init__ would skip validation, and would make the cached checksum wrong.
        is_initialised = hasattr(self, "m2")
        if is_initialised:
            raise AttributeError(f"an instance cannot be changed; use replace({name}=...) for a copy")
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An instance is pickled on its way to a worker, and unpickled arrays are writable.
        vars(self).update({"item_names": None} | state)  # an instance that an earlier release pickled has no names
        for field in AXES:
            state[field].flags.writeable = False

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        """Returns the instance with these fields. An unknown or missing field raises InputError.

        Args:
            fields: The arguments of `Instance`, by name.

        Example:
            >>> bb.Instance.from_fields({"D": [[[4]]], "rho": [1], "q": [1], "a": [[1]], "c": [1], "alpha": 0}).n1
            1
        """
        _FIELDS_BY_NAME.require("fields", fields)
        for key in fields:
            if key not in INPUT_FIELDS:
                raise InputError(unknown_name_message("field", str(key), INPUT_FIELDS))
        given = set(fields)
        if "profit" in given:
            given.add("D")  # `profit` can stand in for D
        if missing := [key for key in _REQUIRED_FIELDS if key not in given]:
            raise InputError(f"missing field {', '.join(missing)}")
        return cls(**fields)

    def fields(self) -> dict[str, Any]:
        """Returns the arguments of `Instance`, by name, that would create this instance again.

        Example:
            >>> list(bb.generate().fields())
            ['D', 'rho', 'q', 'a', 'b', 'c', 'F', 'G', 'h', 'd', 'alpha', 'name']
        """
        fields = {key: getattr(self, key) for key in FIELDS}
        fields["alpha"] = self.stated_alpha
        if self.item_names is not None:
            fields["item_names"] = self.item_names
        return fields

    def replace(self, **changes: Any) -> Self:
        """Returns a validated copy with some fields changed.

        Args:
            **changes: New values for any arguments of `Instance`.

        Example:
            >>> instance = bb.generate()
            >>> instance.replace(alpha=0.25, c=2 * instance.c).alpha
            0.25
        """
        return self.from_fields(self.fields() | changes)

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 hash of the numbers, as 64 hexadecimal digits.

        It does not depend on the names of the instance and its items, on the file format or on the release.

        Example:
            >>> instance = bb.generate()
            >>> instance.replace(name="copy").checksum == instance.checksum
            True
        """
        digest = hashlib.sha256(f"{self.n1},{self.n2},{self.K},{self.m2}".encode())
        for field in (*AXES, "stated_alpha"):
            digest.update(np.asarray(getattr(self, field), dtype="<f8").tobytes())  # little-endian 64-bit floats
        return digest.hexdigest()

    @cached_property
    def typical_profit(self) -> float:
        """The median absolute value of the nonzero entries of D, without big-M terms. It is 1 if D is all zero.

        It sets the tolerance for objective values near zero. A big-M term is a huge bonus or penalty that enforces a
        rule such as "not both items". Such terms can be the majority, so a plain median would be far too large.

        Example:
            >>> bb.Instance(D=[[[4, -1e9], [-1e9, 2]]], rho=[1], q=[1], a=[[1, 1]], c=[2], alpha=0).typical_profit
            3.0
        """
        entries = self.D[self.D != 0]
        if not entries.size:
            return 1.0
        # A big-M penalty is negative, and far larger in size than the highest profit.
        is_penalty = entries < -_BIG_M_RATIO * abs(entries.max())
        return _median_without_big_m(np.abs(entries[~is_penalty]))

    def __repr__(self) -> str:
        return f"Instance({self.name!r}, n1={self.n1}, n2={self.n2}, K={self.K}, m2={self.m2})"

    def _repr_html_(self) -> str:
        values = {
            "items (n1)": self.n1,
            "item names": short_list(self.item_names),
            "scenarios (K)": self.K,
            "follower's variables (n2)": self.n2,
            "follower's rows (m2)": self.m2,
            "largest risk (alpha)": self.stated_alpha,
            "profits (D)": _value_range(self.D),
            "weights (a)": _value_range(self.a),
            "capacities (c)": _value_range(self.c),
        }
        return notebook_table(f"Instance {self.name}", values)


def _value_range(values: Array) -> str:
    least = values.min()
    most = values.max()
    return f"{least:.6g}" if least == most else f"{least:.6g} to {most:.6g}"


def _median_without_big_m(magnitudes: Array) -> float:
    """Returns the median of positive numbers, after two steps that remove big-M terms.

    1. The numbers are sorted. If one is more than _BIG_M_RATIO times the one before, it and all later ones are dropped.
    2. Those that are left may still all contain a huge constant M, as M and 2M - 3 do. A number's *remainder* is its
       distance from the nearest multiple of the smallest number: here 0 and 3. If some remainder is not 0, and all are
       below the smallest number divided by _BIG_M_RATIO, the function starts again with the nonzero remainders. So it
       returns 3 here. Otherwise it returns the median of the numbers that step 1 has left.
    """
    magnitudes = np.sort(magnitudes)
    jumps = np.flatnonzero(magnitudes[1:] > _BIG_M_RATIO * magnitudes[:-1])
    if jumps.size:
        magnitudes = magnitudes[: jumps[0] + 1]
    smallest = magnitudes[0]

    def remainders_of(numbers: Array) -> Array:
        remainders = np.abs(numbers - smallest * np.round(numbers / smallest))
        return np.asarray(remainders[remainders > _FLOAT_ERROR * numbers])

    def are_small(remainders: Array) -> bool:
        return bool(_BIG_M_RATIO * remainders.max(initial=0) < smallest)

    # In ordinary data, a few of the numbers already show a large remainder. That saves computing millions of them.
    if are_small(remainders_of(magnitudes[::_SAMPLE_STRIDE])):
        remainders = remainders_of(magnitudes)
        if remainders.size and are_small(remainders):
            return _median_without_big_m(remainders)
    # The numbers are sorted, so their median is the mean of the middle one or two.
    count = len(magnitudes)
    return float(magnitudes[(count - 1) // 2 : count // 2 + 1].mean())


def _as_name(name: object) -> str:
    """Returns an instance's name, which may be given as text or a number, as valid Unicode text."""
    if not isinstance(name, str | int | float):
        raise InputError(f"name is {short_repr(name)}; it must be text")
    # File names and JSON escapes can contain invalid Unicode, which the database refuses. It becomes "?".
    return str(name).encode(errors="replace").decode()


def _validated(arrays: dict[str, Array]) -> dict[str, Array]:
    """Returns the arrays read-only and with normalised probabilities, or raises InputError."""
    for field, array in arrays.items():
        if field != "D":
            refuse_entries(field, array, array < 0, "only D may have negative entries")
    for field in ("rho", "q"):
        arrays[field] = as_probabilities(field, arrays[field])
    for array in arrays.values():
        array.flags.writeable = False
    return arrays
