"""A suite: reading its file, and expanding its grid into tasks."""

import random
import re
import tomllib
import warnings
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib.resources import files
from itertools import accumulate, product
from pathlib import Path
from typing import Any, Self, cast

import tomli_w

from bilevel_bench.backends.interface import Settings
from bilevel_bench.backends.registry import REFERENCE, backend_name
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.errors import InputError, naming, unknown
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.files.lenient_parsing import TOML, parsed
from bilevel_bench.instances.files.text import decode, read_bytes
from bilevel_bench.instances.library.problems import LibraryProblem, selected
from bilevel_bench.instances.limits import MAX_TASKS
from bilevel_bench.instances.problem import Model
from bilevel_bench.instances.samples import Samples
from bilevel_bench.instances.typed_limits import counted_seeds
from bilevel_bench.suites.schema import InstanceEntry, SettingsEntry, SuiteFile, as_list, validate
from bilevel_bench.suites.sources import InstanceFile, Source, count_sources, sources
from bilevel_bench.tasks.options import READERS
from bilevel_bench.tasks.task import DEFAULT_SETTINGS, Solver, Task
from bilevel_bench.user_code.arguments import split_call
from bilevel_bench.user_code.named_code import files_of

MAX_SUITE_BYTES = 2**20
_DEFAULT_BACKENDS = ["cplex", "cpsat"]
_MAX_KEY_DEPTH = 50
_SHUFFLE_SEED = 2013
_LISTS_INSTANCES = re.compile(r"^[ \t]*(\[+[ \t]*instances[ \t]*\]|instances[ \t]*=)", re.MULTILINE)


def built_in_suites() -> dict[str, str]:
    """The text of each built-in suite, by name."""
    found = {file.name: file for file in files(__package__).iterdir() if file.name.endswith(".toml")}
    return {name.removesuffix(".toml"): found[name].read_text(encoding="utf-8") for name in sorted(found)}


def is_suite(path: Path) -> bool:
    """As opposed to an instance: a built-in name, a .toml file, or any other that lists instances."""
    if not path.is_file():
        return path.suffix.lower() == ".toml" or str(path).strip().lower() in built_in_suites()
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        if _LISTS_INSTANCES.search(decode(read_bytes(path, MAX_SUITE_BYTES))):
            return True
    return path.suffix.lower() == ".toml"


@dataclass(frozen=True)
class _Grid:
    sources: dict[str, Source]
    models: list[Model]
    solvers: list[Solver]
    chosen_radii: Sequence[str] = ()
    """A line for each model that `samples` has set."""


@dataclass(frozen=True)
class Suite:
    name: str
    document: dict[str, Any]
    grids: list[_Grid]
    backends_are_optional: bool

    @classmethod
    def load(
        cls, given: str | Path, backends: Sequence[str] = (), formulations: Sequence[str] = (), **keys: Any
    ) -> Self:
        """From a TOML file or a built-in name. What else is given, and is not None, replaces the suite's own."""
        path, built_in = Path(given), built_in_suites()
        overrides = [backend_name(name) for name in backends]
        keys = _plain(keys)
        seeds = keys.pop("seeds", None)
        is_file = path.exists() and not path.is_dir()
        if not is_file and str(given).strip().lower() not in built_in:
            raise InputError(f"{given}: no such file, and {unknown('built-in suite', str(given), built_in)}")
        with naming(given):
            text = decode(read_bytes(path, MAX_SUITE_BYTES)) if is_file else built_in[str(given).strip().lower()]
            document = parse_suite(text) | keys
            spec = validate(document)
            _refuse_unused_settings(spec)
            if overrides:
                document = _with_backends(document, overrides)
                spec = validate(document)
            if formulations:
                document = _for_every_entry(document, "formulations", list(formulations))
                spec = validate(document)
            if seeds is not None:
                document = _with_seeds(document, seeds)
                spec = validate(document)
            # A file that the caller names is found from the working folder.
            grids = _grids(spec, path.parent, *(Path() if own else path.parent for own in (formulations, overrides)))
            name = spec.name.strip() or path.stem
            return cls(name, document | {"name": name}, grids, not is_file and not overrides)

    def toml(self) -> str:
        """A suite file that repeats this run."""

        def on_one_line(array: re.Match[str]) -> str:
            joined = ", ".join(line.strip().removesuffix(",") for line in array[1].split("\n")[:-1])
            return f"= [{joined}]" if len(joined) < 100 else array[0]

        return re.sub(r"= \[\n((?:    [^\n]*,\n)+)\]", on_one_line, tomli_w.dumps(self.document))

    def solvers(self) -> list[Solver]:
        return [solver for grid in self.grids for solver in grid.solvers]

    def files(self) -> set[Path]:
        """The files of instances and of code that it reads."""
        found = (source for grid in self.grids for source in grid.sources.values())
        own = {files for solver in self.solvers() for files in solver.users_files}
        code = {Path(file.path) for files in own for file in (files.main, *files.neighbours.values())}
        return {source.path for source in found if isinstance(source, InstanceFile)} | code

    def with_solvers(self, change: Callable[[list[Solver]], list[Solver]]) -> Self:
        return replace(self, grids=[replace(grid, solvers=change(grid.solvers)) for grid in self.grids])

    def tasks(self) -> tuple[int, Iterator[Task]]:
        """Their number, and each once, in a shuffled order that the order of entries does not affect."""
        by_origin = {origin: source for grid in self.grids for origin, source in grid.sources.items()}
        memberships = {
            origin: tuple(i for i, g in enumerate(self.grids) if origin in g.sources) for origin in by_origin
        }
        work = {grids: self._work(grids) for grids in set(memberships.values())}
        names = Counter(source.name for source in by_origin.values())
        origins = sorted(by_origin)
        starts = [0, *accumulate(len(work[memberships[origin]]) for origin in origins)]
        order = list(range(starts[-1]))
        random.Random(_SHUFFLE_SEED).shuffle(order)

        def task(number: int) -> Task:
            position = bisect_right(starts, number) - 1
            origin = origins[position]
            model, solver = work[memberships[origin]][number - starts[position]]
            if isinstance(source := by_origin[origin], InstanceFile):
                distinct = source if names[source.name] == 1 else replace(source, name=origin)
                return Task(distinct.load(), origin, model, solver)
            if isinstance(source, LibraryProblem):
                return Task(source.recipe, origin, model, solver, source.name)
            return Task(source, origin, model, solver)

        return len(order), map(task, order)

    def _work(self, grids: tuple[int, ...]) -> list[tuple[Model, Solver]]:
        pairs = {
            (model.robust, model.beta, model.gamma, solver.names): (model, solver)
            for number in grids
            for model, solver in product(self.grids[number].models, self.grids[number].solvers)
        }
        return [pairs[key] for key in sorted(pairs)]


def parse_suite(text: str) -> dict[str, Any]:
    # tomllib takes quadratic time and memory in the depth of a dotted key.
    keys = (line.partition("=")[0] for line in text.splitlines() if "=" in line or line.lstrip().startswith("["))
    try:
        if any(key.count(".") > _MAX_KEY_DEPTH and "," not in key for key in keys):
            raise RecursionError
        return dict(parsed(text, TOML, tomllib.loads))
    except RecursionError:
        raise InputError("the TOML is nested too deeply") from None


def _plain(keys: dict[str, Any]) -> dict[str, Any]:
    """What a caller has given, in types that TOML has. Its mistakes are not the file's."""
    readers = dict(READERS)
    readers |= {"seeds": partial(counted_seeds, "the seeds"), "logs": lambda value: value}

    def read(key: str, value: Any) -> Any:
        is_axis = key == "time_limit" and isinstance(value, list)
        return list(map(readers[key], value)) if is_axis else readers[key](value)

    return {key: read(key, value) for key, value in keys.items() if value is not None}


def _with_seeds(document: dict[str, Any], seeds: list[int]) -> dict[str, Any]:
    entries = as_list(document["instances"])
    if not any("family" in entry for entry in entries):
        raise InputError("seeds are for a family, and this suite has none; solver seeds vary the solvers")
    return document | {"instances": [entry | {"seeds": seeds} if "family" in entry else entry for entry in entries]}


def _for_every_entry(document: dict[str, Any], key: str, value: list[str]) -> dict[str, Any]:
    instances = [{k: v for k, v in entry.items() if k != key} for entry in as_list(document["instances"])]
    return document | {key: value, "instances": instances}


def _with_backends(document: dict[str, Any], backends: list[str]) -> dict[str, Any]:
    changed = _for_every_entry(document, "backends", backends)
    if "settings" in document:
        changed["settings"] = [entry for entry in as_list(document["settings"]) if _means(entry["backend"], *backends)]
    if "parameters" in document:
        changed["parameters"] = {k: v for k, v in document["parameters"].items() if _means(k, *backends)}
    return changed


def _backends(spec: SuiteFile, entry: InstanceEntry) -> list[str]:
    listed = [name for named in entry.backends or spec.backends or () for name in named.expand()]
    return list(dict.fromkeys(listed or [named.backend for named in spec.settings] or _DEFAULT_BACKENDS))


def _means(name: str, *backends: str) -> bool:
    """A name without arguments means its backend with any."""
    return any(backend_name(name) in (backend, split_call(backend)[0]) for backend in backends)


def _refuse_unused_settings(spec: SuiteFile) -> None:
    used = {backend for entry in spec.instances for backend in _backends(spec, entry)}
    for key, backends in (("parameters", spec.parameters), ("settings", [named.backend for named in spec.settings])):
        for backend in backends:
            if not _means(backend, *used):
                raise InputError(f"{key}: {backend} is not among the suite's backends")


def _grids(spec: SuiteFile, folder: Path, formulation_folder: Path, backend_folder: Path) -> list[_Grid]:
    total, grids = 0, []
    try:
        for number, entry in enumerate(spec.instances):
            place = f"instances[{number}]: "
            total += count_sources(entry, folder) * count_work(spec, entry)
        if total <= MAX_TASKS:
            for number, entry in enumerate(spec.instances):
                place = "formulations: "
                formulations = [Formulation.named(name, formulation_folder) for name in formulation_names(spec, entry)]
                place = "backends: "
                solvers = list(solvers_of(spec, entry, formulations, backend_folder))
                place = f"instances[{number}]: "
                if entry.library:
                    grids += [_Grid({p.recipe.name: p}, [p.model], solvers) for p in selected(entry.library)]
                else:
                    models = [model for listed in entry.models or spec.models for model in listed.expand()]
                    grids += _with_models(sources(entry, folder), models, solvers)
            return grids
    except InputError as error:
        raise InputError(f"{place}{error}") from None
    raise InputError(f"the grid has {total:,} tasks; the limit is {MAX_TASKS:,}")


def _with_models(found: dict[str, Source], models: list[Model | Samples], solvers: list[Solver]) -> Iterator[_Grid]:
    yield _Grid(found, [model for model in models if isinstance(model, Model)], solvers)
    observed = [samples for samples in models if isinstance(samples, Samples)]
    for origin, source in found.items() if observed else ():
        instance = source.load() if isinstance(source, InstanceFile) else cast(Recipe, source).generate()
        chosen = {samples: samples.checked_model(instance) for samples in observed}
        lines = [f"{origin}, {samples}: {model}" for samples, model in chosen.items()]
        yield _Grid({origin: source}, list(chosen.values()), solvers, lines)


def _named_settings(spec: SuiteFile, entry: InstanceEntry) -> Iterator[SettingsEntry]:
    for backend in _backends(spec, entry):
        named = [own.model_copy(update={"backend": backend}) for own in spec.settings if _means(own.backend, backend)]
        yield from named or [SettingsEntry(name=DEFAULT_SETTINGS, backend=backend)]


def formulation_names(spec: SuiteFile, entry: InstanceEntry) -> list[str]:
    return [name for listed in entry.formulations or spec.formulations for name in listed.expand()]


def count_work(spec: SuiteFile, entry: InstanceEntry) -> int:
    models = sum(listed.count for listed in entry.models or spec.models)
    axes = len(spec.time_limit) * len(spec.threads) * len(spec.big_m or [0]) * len(spec.solver_seeds)
    axes *= len(spec.rewrite)
    axes *= 1 if entry.library else models
    return axes * len(formulation_names(spec, entry)) * len(list(_named_settings(spec, entry)))


def solvers_of(
    spec: SuiteFile, entry: InstanceEntry, formulations: list[Formulation], folder: Path | None
) -> Iterator[Solver]:
    """With no folder, no file is read."""
    for named in _named_settings(spec, entry):
        tables = [spec.parameters.get(name, {}) for name in (split_call(named.backend)[0], named.backend)]
        parameters, code = (
            tables[0] | tables[1] | named.parameters,
            files_of("backend", named.backend, folder) if folder else None,
        )
        exact = named.backend == REFERENCE
        axes: dict[str, list[Any]] = {
            "time_limit": spec.time_limit,
            "threads": [named.threads] if named.threads else spec.threads,
            "big_m": [None] if exact else spec.big_m or [None],
            "rewrite": [False] if exact else spec.rewrite if named.rewrite is None else [named.rewrite],
        }
        for values in product(*axes.values()):
            # An option with several values is an axis, so each value needs a name of its own.
            varied = [f"{key}={_shown(value)}" for key, value in zip(axes, values, strict=True) if len(axes[key]) > 1]
            name = " ".join([named.name] * (named.name != DEFAULT_SETTINGS or not varied) + varied)
            time_limit, threads, big_m, rewrite = values
            for seed, formulation in product([0] if exact else spec.solver_seeds, formulations):
                settings = Settings(time_limit, threads, seed, parameters, spec.logs)
                limits = (spec.memory_limit, spec.proof_limit)
                yield Solver(named.backend, formulation, settings, name, big_m, *limits, rewrite, code)


def _shown(value: float) -> str:
    return str(value).lower() if isinstance(value, bool) else f"{value:.15g}"
