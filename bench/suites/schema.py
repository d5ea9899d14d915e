"""What a suite file may hold, and the messages for what it may not."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from bilevel_bench.backends.interface import Parameter
from bilevel_bench.instances.errors import InputError, choose, unknown
from bilevel_bench.instances.families import FAMILIES
from bilevel_bench.instances.library.problems import selector
from bilevel_bench.instances.limits import MAX_TASKS
from bilevel_bench.instances.problem import Model
from bilevel_bench.instances.samples import Samples
from bilevel_bench.instances.typed_limits import parse_seeds
from bilevel_bench.instances.typed_numbers import parse_number, parse_share, with_decimal_comma
from bilevel_bench.tasks.options import READERS
from bilevel_bench.user_code.arguments import as_call, split_call

_MAX_SWEPT = 1000
_LEFT_OUT: list[Any] = [None]
_FAMILY_KEYS = ("n1", "n2", "K", "m2", "seeds", "alpha", "tightness", "density")
_OWN_MODELS = "models does not apply to library, since each of its problems has its own"


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number")
    if isinstance(value, str):
        return int(value) if value.strip().isdecimal() else parse_number(value)
    return value


def _share(value: Any) -> Any:
    return parse_share(value) if isinstance(value, str) else _number(value)


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _numbers(value: Any, info: ValidationInfo) -> Any:
    return as_list(with_decimal_comma(str(info.field_name), value))


T = TypeVar("T")
Axis = Annotated[list[T], Field(min_length=1), BeforeValidator(as_list)]
Numbers = Annotated[list[T], Field(min_length=1), BeforeValidator(_numbers)]
Whole = Annotated[int, BeforeValidator(_number)]
Real = Annotated[float, BeforeValidator(_number)]
Share = Annotated[float, BeforeValidator(_share)]
Threads = Annotated[int, BeforeValidator(READERS["threads"])]
TimeLimit = Annotated[float, BeforeValidator(READERS["time_limit"])]
BigM = Annotated[float, BeforeValidator(READERS["big_m"])]
BackendName = Annotated[str, AfterValidator(READERS["backend"])]
Parameters = Annotated[dict[str, Parameter], BeforeValidator(READERS["parameters"])]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"{repr(table)[:40]} must be a table")
        for key in table:
            if key not in cls.model_fields:
                misplaced = cls is not SuiteFile and key in SuiteFile.model_fields
                hint = f"{key!r} belongs at the top of the file, before the first [table]"
                raise ValueError(hint if misplaced else unknown("key", key, cls.model_fields))
        return table


class ModelEntry(_Table):
    model: str | None = None
    beta: Numbers[Real] | None = None
    gamma: Numbers[Real] | None = None
    samples: Numbers[Whole] | None = None
    confidence: Numbers[Share] | None = None

    @model_validator(mode="after")
    def _is_valid(self) -> Self:
        if self.count > MAX_TASKS:
            raise ValueError(f"the grid of radii is above the limit of {MAX_TASKS:,} tasks")
        for beta in self.beta or [0.0]:
            Model.named(self.model, beta)
        for gamma in self.gamma or [0.0]:
            Model.named(self.model, None, gamma)
        self._observed()
        return self

    @property
    def count(self) -> int:
        return math.prod(len(axis or [0]) for axis in (self.beta, self.gamma, self.samples, self.confidence))

    def expand(self) -> Sequence[Model | Samples]:
        """The radii of Samples depend on the instance."""
        radii = product(self.beta or _LEFT_OUT, self.gamma or _LEFT_OUT)
        return self._observed() or [Model.named(self.model, *own) for own in radii]

    def _observed(self) -> list[Samples]:
        grid = product(self.samples or _LEFT_OUT, self.confidence or _LEFT_OUT)
        given = (Samples.given(count, level, self.model, self.beta, self.gamma) for count, level in grid)
        return list(filter(None, given))


Models = Axis[
    Annotated[ModelEntry, BeforeValidator(lambda entry: {"model": entry} if isinstance(entry, str) else entry)]
]


class NamedEntry(_Table):
    """A formulation or a backend."""

    name: str
    arguments: dict[str, Axis[JsonValue]] = {}

    @model_validator(mode="after")
    def _is_valid(self) -> Self:
        if math.prod(map(len, self.arguments.values())) > _MAX_SWEPT:
            raise ValueError(f"the arguments make more than {_MAX_SWEPT:,} variants")
        for key in self.arguments:
            if not key.isidentifier():
                raise ValueError(f"{key!r} cannot name an argument")
        return self

    def expand(self) -> list[str]:
        name, fixed = split_call(self.name)
        grid = product(*self.arguments.values())
        return [as_call(name, fixed | dict(zip(self.arguments, values, strict=True))) for values in grid]


def _known_backend(entry: NamedEntry) -> NamedEntry:
    return entry.model_copy(update={"name": READERS["backend"](entry.name)})


Named = Annotated[NamedEntry, BeforeValidator(lambda entry: entry if isinstance(entry, dict) else {"name": entry})]
Formulations = Axis[Named]
Backends = Axis[Annotated[Named, AfterValidator(_known_backend)]]


class InstanceEntry(_Table):
    files: Axis[str] | None = None
    family: Axis[Annotated[str, AfterValidator(lambda name: choose("family", name, FAMILIES))]] | None = None
    library: Axis[Annotated[str, AfterValidator(selector)]] | None = None
    n1: Numbers[Whole] = [10]
    n2: Numbers[Whole] = [10]
    K: Numbers[Whole] = [10]
    m2: Numbers[Whole] = [5]
    seeds: Annotated[list[Whole], Field(min_length=1), BeforeValidator(parse_seeds)] = [0]
    alpha: Numbers[Share] = [0.1]
    tightness: Numbers[Share] = [0.5]
    density: Numbers[Share] | None = None
    backends: Backends | None = None
    formulations: Formulations | None = None
    models: Models | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = [key for key in ("family", "files", "library") if getattr(self, key)]
        if len(given) != 1:
            raise ValueError("give either family or files or library")
        if not self.family and (stray := [key for key in _FAMILY_KEYS if key in self.model_fields_set]):
            raise ValueError(f"{stray[0]} is a parameter of a family, and does not apply to {given[0]}")
        if self.library and self.models:
            raise ValueError(_OWN_MODELS)
        return self


class SettingsEntry(_Table):
    name: Annotated[str, Field(min_length=1)]
    backend: BackendName
    threads: Threads | None = None
    rewrite: bool | None = None
    parameters: Parameters = {}


class SuiteFile(_Table):
    name: str = ""
    description: str = ""
    time_limit: Numbers[TimeLimit] = [60.0]
    memory_limit: Annotated[float, BeforeValidator(READERS["memory_limit"])] | None = None
    proof_limit: Annotated[float, BeforeValidator(READERS["proof_limit"])] | None = None
    threads: Numbers[Threads] = [1]
    solver_seeds: Annotated[list[int], Field(min_length=1), BeforeValidator(READERS["solver_seeds"])] = [0]
    big_m: Numbers[BigM] | None = None
    rewrite: Axis[bool] = [False]
    logs: bool = False
    backends: Backends | None = None
    formulations: Formulations = [NamedEntry(name="tuned")]
    models: Models = [ModelEntry(model="deterministic")]
    parameters: dict[BackendName, Parameters] = {}
    settings: Annotated[list[SettingsEntry], BeforeValidator(as_list)] = []
    instances: Axis[InstanceEntry]

    @model_validator(mode="after")
    def _models_have_a_use(self) -> Self:
        if "models" in self.model_fields_set and all(entry.library for entry in self.instances):
            raise ValueError(_OWN_MODELS)
        return self

    @model_validator(mode="after")
    def _settings_are_distinct(self) -> Self:
        names = [(entry.backend, entry.name) for entry in self.settings]
        if repeated := [name for backend, name in names if names.count((backend, name)) > 1]:
            raise ValueError(f"settings: the name {repeated[0]!r} is used twice for one backend")
        return self


def validate(document: dict[str, Any]) -> SuiteFile:
    try:
        return SuiteFile.model_validate(document)
    except ValidationError as errors:
        error = errors.errors()[0]
    # Follows the document, so that a single value is not called entry 0 of a list.
    place, here = "", document
    for step in error["loc"]:
        if isinstance(here, list if isinstance(step, int) else dict):
            place += f"[{step}]" if isinstance(step, int) else f".{step}"
            here = here[step] if isinstance(step, int) else here.get(step)  # type: ignore[index, assignment]
    if error["type"] == "value_error":
        cause = error["msg"].removeprefix("Value error, ")
    elif error["type"] in ("missing", "too_short"):
        cause = "is required" if error["type"] == "missing" else "must not be empty"
    else:
        cause = f"{repr(error['input'])[:40]} {error['msg'].removeprefix('Input ')}"
    raise InputError(f"{place.lstrip('.')}: {cause}" if place else cause)
