"""Other people's backends: a function or class in a user's file, and the code of an installed plug-in."""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from importlib.metadata import EntryPoint
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from bilevel_bench.backends.interface import Job, Outcome, Status
from bilevel_bench.instances.errors import InputError
from bilevel_bench.user_code.named_code import defined, with_arguments
from bilevel_bench.user_code.user_files import UserFiles
from bilevel_bench.user_code.user_modules import describe_failure, is_installed, user_modules


class UsersBackend:
    """It has the members of the user's class, and calls each with the user's own modules in place."""

    def __init__(self, name: str, files: UserFiles) -> None:
        self._files, found = files, defined(name, files)
        made = with_arguments("backend", name, found, positional=0 if inspect.isclass(found) else 1)
        try:
            is_class = inspect.isclass(found)
            self._own = self._active(made)() if is_class else SimpleNamespace(solve=made, needs_formulation=False)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load the backend: {describe_failure(error, files)}") from None
        if not callable(getattr(self._own, "solve", None)):
            raise InputError(f"backend {name}: the class has no method solve(self, job)")

    def __getattr__(self, member: str) -> Any:
        found = getattr(self._own, member)
        return self._active(found) if callable(found) else found

    def version(self) -> str:
        """Any edit makes another."""
        code = f"code {_digest(text.encode() for text in self._files.texts().values())}"
        return f"{self._active(self._own.version)()}, {code}" if hasattr(self._own, "version") else code

    def solve(self, job: Job) -> Outcome:
        returned = self._active(self._own.solve)(job)
        if isinstance(returned, Outcome):
            return returned
        if returned is None:
            return Outcome(Status.UNKNOWN)
        try:
            if (x := np.array(returned, dtype=float)).ndim == 1:
                return Outcome(Status.FEASIBLE, x)
        except (TypeError, ValueError):
            pass
        raise TypeError(f"it returned {repr(returned)[:60]}; return an Outcome, a leader x, or nothing")

    def _active(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return user_modules(self._files).active()(function)


def plugin_code(point: EntryPoint) -> str:
    """A hash of its distribution, of its package, and outside site-packages of the neighbours that it imports."""
    paths = {Path(str(file.locate())) for file in (point.dist.files if point.dist else None) or ()}
    if top := find_spec(point.module.partition(".")[0]):
        paths.update(path for folder in top.submodule_search_locations or () for path in Path(folder).rglob("*"))
        paths.update([Path(top.origin)] if top.origin else [])
        if top.origin and top.origin.endswith(".py") and not is_installed(top.origin):
            paths.update(Path(file.path) for file in UserFiles.read(Path(top.origin)).neighbours.values())
    return _digest(path.read_bytes() for path in paths if path.suffix in (".py", ".so") and path.is_file())


def _digest(contents: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(sorted(hashlib.sha256(own).digest() for own in contents))).hexdigest()[:12]
