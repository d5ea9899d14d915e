"""The keys that a suite file may hold, with their types and defaults. docs/suites.md explains each key.

`validate` takes a parsed suite, and returns a `SuiteFile` or raises an InputError that names the first bad key. Each
kind of TOML table is a class of the validation library pydantic. In a field's type, `BeforeValidator(f)` makes pydantic
pass the user's value through `f` before it checks the type, and `AfterValidator(f)` after.

An *axis* is a key that takes a list of values, of which the suite runs every one. A single value is a list of one.

A *reader* is a function in the table `READERS` that converts the user's spelling of one option to its value, such as
"10 min" to 600.0.
"""

import math
from collections.abc import Mapping, Sequence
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
from bilevel_bench.instances.ambiguity_sets import ambiguity_name
from bilevel_bench.instances.errors import InputError, choose, unknown_name_message
from bilevel_bench.instances.families import FAMILIES, SPECIAL_PARAMETERS
from bilevel_bench.instances.library.problems import selector
from bilevel_bench.instances.limits import MAX_SIZES, MAX_TASKS
from bilevel_bench.instances.option_values import whole
from bilevel_bench.instances.out_of_sample import read_holdout
from bilevel_bench.instances.problem import Model
from bilevel_bench.instances.radius_rules import RadiusRule, radius_rule
from bilevel_bench.instances.typed_numbers import parse_number, with_decimal_comma
from bilevel_bench.tasks.options import READERS
from bilevel_bench.user_code.arguments import as_call, split_call

Document = dict[str, Any]
"""A suite's TOML as plain dictionaries and lists."""

# The most combinations of arguments for one formulation or backend. The limit is arbitrary.
_MAX_VARIANTS = 1000
# An error message quotes at most this many characters of a bad value, so that it stays short.
_MAX_QUOTED_LENGTH = 40
_FAMILY_PARAMETERS = ("n1", "n2", "K", "m2", "seeds", "alpha", "tightness", *SPECIAL_PARAMETERS)
_LIBRARY_WITH_MODELS_MESSAGE = "models does not apply to library, since each of its problems has its own"


def as_list(value: Any) -> Any:
    """Returns a list unchanged, and any other value as a list of one."""
    return value if isinstance(value, list) else [value]


def _as_list_of_numbers(value: Any, info: ValidationInfo) -> Any:
    """Returns `as_list(value)`. Text such as "1,5" is read as 1.5, with a warning, since a list may have been meant."""
    return as_list(with_decimal_comma(str(info.field_name), value))


def _refuse_truth_value(value: Any) -> None:
    """Raises ValueError for `true` and `false`, which pydantic would accept as the numbers 1 and 0."""
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number")


def _read_whole(value: Any) -> Any:
    """Returns the value, with text turned into a number. pydantic then checks that the number is whole."""
    _refuse_truth_value(value)
    if not isinstance(value, str):
        return value
    return int(value) if value.strip().isdecimal() else parse_number(value)


def _read_real(value: Any, info: ValidationInfo) -> Any:
    """Returns the value as a number, converted by the reader of the key that is being validated, such as `beta`."""
    _refuse_truth_value(value)
    return READERS[str(info.field_name)](value)


def _read_test(value: Any) -> int | str:
    """Returns the value of the key `test`: a number of scenarios to draw, or the path of an instance file."""
    if isinstance(value, str) and not value.replace(",", "").strip().isdecimal():
        return value
    if isinstance(value, bool | list | dict):
        raise ValueError("it must be the path of one instance file, or a number of scenarios to draw, such as 5000")
    return whole("test", value, least=1, most=MAX_SIZES["K"])


def _read_one_holdout(value: Any) -> float:
    if isinstance(value, list):
        raise ValueError("it must be one share; to compare several, run the suite with each under another label")
    return read_holdout(value)


def _axis_or_none(axis: list[Any] | None) -> list[Any]:
    """Returns the values of an axis, or [None] if it is left out, so that a Cartesian product is not empty."""
    return axis or [None]


T = TypeVar("T")
Axis = Annotated[list[T], Field(min_length=1), BeforeValidator(as_list)]
NumberAxis = Annotated[list[T], Field(min_length=1), BeforeValidator(_as_list_of_numbers)]

Whole = Annotated[int, BeforeValidator(_read_whole)]
Real = Annotated[float, BeforeValidator(_read_real)]
Threads = Annotated[int, BeforeValidator(READERS["threads"])]
TimeLimit = Annotated[float, BeforeValidator(READERS["time_limit"])]
MemoryLimit = Annotated[float, BeforeValidator(READERS["memory_limit"])]
ProofLimit = Annotated[float, BeforeValidator(READERS["proof_limit"])]
BigM = Annotated[float, BeforeValidator(READERS["big_m"])]
Seeds = Annotated[list[int], Field(min_length=1), BeforeValidator(READERS["seeds"])]
SolverSeeds = Annotated[list[int], Field(min_length=1), BeforeValidator(READERS["solver_seeds"])]
Parameters = Annotated[dict[str, Parameter], BeforeValidator(READERS["parameters"])]
BackendName = Annotated[str, AfterValidator(READERS["backend"])]
# `choose` and `selector` return a name in its standard spelling, and raise InputError for an unknown one.
FamilyName = Annotated[str, AfterValidator(lambda name: choose("family", name, FAMILIES))]
AmbiguityName = Annotated[str, AfterValidator(ambiguity_name)]
LibraryNameOrClass = Annotated[str, AfterValidator(selector)]


class _Table(BaseModel):
    """A TOML table that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"{repr(table)[:_MAX_QUOTED_LENGTH]} must be a table")
        for key in table:
            if key in cls.model_fields:
                continue
            # In TOML, a key that is written below a [table] belongs to that table, which is easy to overlook.
            if key in SuiteFile.model_fields:
                raise ValueError(f"{key!r} belongs at the top of the file, before the first [table]")
            raise ValueError(unknown_name_message("key", key, cls.model_fields))
        return table


class ModelEntry(_Table):
    """One table in `models`. It gives the radii either directly, or through `samples` or `reliability`."""

    model: str | None = None
    ambiguity: Axis[AmbiguityName] | None = None
    beta: NumberAxis[Real] | None = None
    gamma: NumberAxis[Real] | None = None
    samples: NumberAxis[Whole] | None = None
    confidence: NumberAxis[Real] | None = None
    reliability: NumberAxis[Real] | None = None

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        if self.count > MAX_TASKS:
            raise ValueError(f"the grid of radii is above the limit of {MAX_TASKS:,} tasks")
        # These calls are made only for the errors that they raise.
        for beta in self.beta or [0.0]:
            Model.named(self.model, beta)
        for gamma in self.gamma or [0.0]:
            Model.named(self.model, None, gamma)
        for ambiguity in _axis_or_none(self.ambiguity):
            Model.named(self.model, ambiguity=ambiguity)
        self._radius_rules()
        return self

    @property
    def count(self) -> int:
        """The number of models that `expand` returns."""
        axes = (self.ambiguity, self.beta, self.gamma, self.samples, self.confidence, self.reliability)
        return math.prod(len(axis) for axis in axes if axis)

    def expand(self) -> Sequence[Model | RadiusRule]:
        """Returns a model for each ambiguity set and each pair of radii.

        If the table has the key `samples` or `reliability`, the radii depend on the instance. It then returns rules,
        each of which gives a model for any instance.
        """
        if rules := self._radius_rules():
            return rules
        combinations = product(*map(_axis_or_none, (self.ambiguity, self.beta, self.gamma)))
        return [Model.named(self.model, beta, gamma, ambiguity) for ambiguity, beta, gamma in combinations]

    def _radius_rules(self) -> list[RadiusRule]:
        """Returns a rule for each combination of the keys' values, or no rule. Raises InputError if keys contradict."""
        rules = []
        axes = map(_axis_or_none, (self.ambiguity, self.beta, self.samples, self.confidence, self.reliability))
        for ambiguity, beta, samples, confidence, reliability in product(*axes):
            rule = radius_rule(
                samples=samples,
                confidence=confidence,
                reliability=reliability,
                model=self.model,
                beta=beta,
                gamma=self.gamma,
                ambiguity=ambiguity,
            )
            if rule is not None:
                rules.append(rule)
        return rules


def _as_model_table(entry: Any) -> Any:
    """Returns the table that an element of `models` stands for: "robust" is short for `{ model = "robust" }`."""
    return {"model": entry} if isinstance(entry, str) else entry


Models = Axis[Annotated[ModelEntry, BeforeValidator(_as_model_table)]]


class NamedEntry(_Table):
    """One table in `formulations` or `backends`: a name, and an axis of values for each argument of its function."""

    name: str
    arguments: dict[str, Axis[JsonValue]] = {}

    @model_validator(mode="after")
    def _check_arguments(self) -> Self:
        if math.prod(len(axis) for axis in self.arguments.values()) > _MAX_VARIANTS:
            raise ValueError(f"the arguments make more than {_MAX_VARIANTS:,} variants")
        for key in self.arguments:
            if not key.isidentifier():
                raise ValueError(f"{key!r} cannot name an argument")
        return self

    def expand(self) -> list[str]:
        """Returns a full name, such as `mine.py:mine(weight=2)`, for each combination of the arguments."""
        function_name, arguments_in_name = split_call(self.name)
        full_names = []
        for values in product(*self.arguments.values()):
            arguments = dict(zip(self.arguments, values, strict=True))
            full_names.append(as_call(function_name, arguments_in_name | arguments))
        return full_names


def _as_named_table(entry: Any) -> Any:
    """Returns the table that a formulation or a backend stands for: "tuned" is short for `{ name = "tuned" }`."""
    return entry if isinstance(entry, dict) else {"name": entry}


def _with_standard_backend_name(entry: NamedEntry) -> NamedEntry:
    """Returns the entry with its name in the standard spelling, such as `cpsat` for `CP-SAT`."""
    return entry.model_copy(update={"name": READERS["backend"](entry.name)})


NameOrTable = Annotated[NamedEntry, BeforeValidator(_as_named_table)]
Formulations = Axis[NameOrTable]
Backends = Axis[Annotated[NameOrTable, AfterValidator(_with_standard_backend_name)]]


class InstanceEntry(_Table):
    """One [[instances]] table: files, or families with their parameters, or library problems.

    Its `backends`, `formulations` and `models` replace those of the suite for these instances.
    """

    files: Axis[str] | None = None
    family: Axis[FamilyName] | None = None
    library: Axis[LibraryNameOrClass] | None = None
    n1: NumberAxis[Whole] = [10]
    n2: NumberAxis[Whole] = [10]
    K: NumberAxis[Whole] = [10]
    m2: NumberAxis[Whole] = [5]
    seeds: Seeds = [0]
    alpha: NumberAxis[Real] = [0.1]
    tightness: NumberAxis[Real] = [0.5]
    density: NumberAxis[Real] | None = None
    noise: NumberAxis[Real] | None = None
    draw: NumberAxis[Whole] | None = None
    test: Annotated[int | str, BeforeValidator(_read_test)] | None = None
    holdout: Annotated[float, BeforeValidator(_read_one_holdout)] | None = None
    backends: Backends | None = None
    formulations: Formulations | None = None
    models: Models | None = None

    @model_validator(mode="after")
    def _check_kind_of_source(self) -> Self:
        source_keys = [key for key in ("family", "files", "library") if getattr(self, key)]
        if len(source_keys) != 1:
            raise ValueError("give either family or files or library")
        for key in _FAMILY_PARAMETERS:
            # pydantic's `model_fields_set` holds the keys that the user wrote.
            if key in self.model_fields_set and not self.family:
                raise ValueError(f"{key} is a parameter of a family, and does not apply to {source_keys[0]}")
        if self.library and self.models:
            raise ValueError(_LIBRARY_WITH_MODELS_MESSAGE)
        return self

    @model_validator(mode="after")
    def _check_test_set(self) -> Self:
        if self.test is not None and self.holdout is not None:
            raise ValueError("give either test or holdout, not both")
        if self.library and (self.test is not None or self.holdout is not None):
            raise ValueError("test and holdout do not apply to library, since its problems are fixed")
        if self.files and isinstance(self.test, int):
            raise ValueError("test: scenarios cannot be drawn for files; give the path of a test file, or use holdout")
        return self


class SettingsEntry(_Table):
    """One [[settings]] table: named options for one backend. An option that is None takes the suite's value."""

    name: Annotated[str, Field(min_length=1)]
    backend: BackendName
    threads: Threads | None = None
    rewrite: bool | None = None
    parameters: Parameters = {}


class SuiteFile(_Table):
    """A whole suite file. Times are in seconds, and memory is in MB."""

    name: str = ""
    description: str = ""
    time_limit: NumberAxis[TimeLimit] = [60.0]
    memory_limit: MemoryLimit | None = None
    proof_limit: ProofLimit | None = None
    threads: NumberAxis[Threads] = [1]
    solver_seeds: SolverSeeds = [0]
    big_m: NumberAxis[BigM] | None = None
    rewrite: Axis[bool] = [False]
    logs: bool = False
    backends: Backends | None = None
    formulations: Formulations = [NamedEntry(name="tuned")]
    models: Models = [ModelEntry(model="deterministic")]
    parameters: dict[BackendName, Parameters] = {}
    settings: Annotated[list[SettingsEntry], BeforeValidator(as_list)] = []
    instances: Axis[InstanceEntry]

    @model_validator(mode="after")
    def _refuse_unused_models(self) -> Self:
        if "models" in self.model_fields_set and all(entry.library for entry in self.instances):
            raise ValueError(_LIBRARY_WITH_MODELS_MESSAGE)
        return self

    @model_validator(mode="after")
    def _refuse_repeated_settings(self) -> Self:
        names = [(entry.backend, entry.name) for entry in self.settings]
        for backend, name in names:
            if names.count((backend, name)) > 1:
                raise ValueError(f"settings: the name {name!r} is used twice for one backend")
        return self


def validate(document: Document) -> SuiteFile:
    """Returns the validated suite. Raises InputError for the first mistake, with its place and its cause."""
    try:
        return SuiteFile.model_validate(document)
    except ValidationError as errors:
        error = errors.errors()[0]
    place = _place_in_document(document, error["loc"])
    cause = _cause(error)
    raise InputError(f"{place}: {cause}" if place else cause)


def _place_in_document(document: Document, location: Sequence[int | str]) -> str:
    """Returns pydantic's location of an error, a sequence of keys and list indices, as text like `instances[1].n1`.

    A step that the user's document does not have is left out. For example, pydantic sees `n1 = -3` as a list of one,
    but the message should say `n1` and not `n1[0]`.
    """
    place = ""
    value: Any = document
    for step in location:
        if isinstance(step, int) and isinstance(value, list):
            place += f"[{step}]"
            value = value[step]
        elif isinstance(step, str) and isinstance(value, dict):
            place += f".{step}"
            value = value.get(step)
    return place.lstrip(".")


def _cause(error: Mapping[str, Any]) -> str:
    """Returns the cause of one of pydantic's errors, in words for the user."""
    message: str = error["msg"]
    if error["type"] == "missing":
        return "is required"
    if error["type"] == "too_short":
        return "must not be empty"
    if error["type"] != "value_error":
        # pydantic writes, for example, "Input should be a valid integer". The bad value replaces "Input".
        return f"{repr(error['input'])[:_MAX_QUOTED_LENGTH]} {message.removeprefix('Input ')}"
    # The message comes from our own code. A reader starts it with the option's name. That name is removed, because
    # `validate` puts the key's place in the document before the message.
    message = message.removeprefix("Value error, ")
    keys = [step for step in error["loc"] if isinstance(step, str)]
    if keys:
        message = message.removeprefix(f"{keys[-1]}: ").removeprefix(f"the {keys[-1]}: ")
    return message
