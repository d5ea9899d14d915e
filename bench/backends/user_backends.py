"""Support for the backends that users write. registry.py calls it.

`FileBackend` makes a `Backend` of a user's function or class, from a file or a pickle. `plugin_hash` identifies the
code of a plug-in, which is a backend in an installed package.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from importlib.metadata import EntryPoint
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from bilevel_bench.backends.interface import Job, Outcome, Status
from bilevel_bench.instances.errors import InputError
from bilevel_bench.user_code.named_code import load_definition, with_arguments
from bilevel_bench.user_code.user_files import UserFiles
from bilevel_bench.user_code.user_modules import describe_failure, is_installed, user_modules

_HASH_DIGITS = 12
_MOST_CHARACTERS_SHOWN = 60


class FileBackend:
    """A backend named FILE.py:NAME. It passes every member on to the user's class, or calls the user's function.

    A file's *local modules* are the user's other modules that it imports from its own folder. Two users' files may
    import different local modules of the same name. So a file's local modules can be imported only while one of its
    functions or methods is running.

    Args:
        name: The backend's name, with any arguments.
        files: The source of the file, and of the local modules that it imports.
    """

    def __init__(self, name: str, files: UserFiles) -> None:
        self._files = files
        definition = load_definition(name, files)
        is_class = inspect.isclass(definition.func if isinstance(definition, partial) else definition)
        # A function gets the job as its one positional argument. A constructor gets none.
        configured = with_arguments("backend", name, definition, positional=0 if is_class else 1)
        try:
            if is_class:
                self._wrapped = self._with_local_modules(configured)()
            else:
                self._wrapped = SimpleNamespace(solve=configured, needs_formulation=False)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load the backend: {describe_failure(error, files)}") from None
        if not callable(getattr(self._wrapped, "solve", None)):
            raise InputError(f"backend {name}: the class has no method solve(self, job)")

    def __getattr__(self, name: str) -> Any:
        """Returns an optional member of the user's class, such as `native` or `prepare`."""
        member = getattr(self._wrapped, name)
        return self._with_local_modules(member) if callable(member) else member

    def version(self) -> str:
        """Returns a hash of the source, which changes with any edit. The class's own version, if any, precedes it."""
        pickled = self._files.pickled
        contents = [pickled.content] if pickled else [text.encode() for text in self._files.texts().values()]
        source_version = f"code {_hash_in_any_order(contents)}"
        if not hasattr(self._wrapped, "version"):
            return source_version
        return f"{self._with_local_modules(self._wrapped.version)()}, {source_version}"

    def solve(self, job: Job) -> Outcome:
        """Calls the user's code, which may return an `Outcome`, a leader x, or nothing."""
        returned = self._with_local_modules(self._wrapped.solve)(job)
        if isinstance(returned, Outcome):
            return returned
        if returned is None:
            return Outcome(Status.UNKNOWN)
        with suppress(TypeError, ValueError):
            x = np.array(returned, dtype=float)
            if x.ndim == 1:
                return Outcome(Status.FEASIBLE, x)
        shown = repr(returned)[:_MOST_CHARACTERS_SHOWN]
        raise TypeError(f"it returned {shown}; return an Outcome, a leader x, or nothing")

    def _with_local_modules(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Returns the function, wrapped so that the file's local modules can be imported while it runs."""
        return user_modules(self._files).active()(function)


def plugin_hash(point: EntryPoint) -> str:
    """Returns a hash of the .py and .so files of a plug-in.

    The files are those that pip recorded for its distribution, and those of its top-level package. The second group
    matters for an editable install, where pip records no source files.
    """
    recorded_files = point.dist.files if point.dist else None
    paths = {Path(str(file.locate())) for file in recorded_files or ()}
    paths |= _files_of_package(point.module.partition(".")[0])
    return _hash_in_any_order(path.read_bytes() for path in paths if path.suffix in (".py", ".so") and path.is_file())


def _files_of_package(name: str) -> set[Path]:
    """Returns the files of a top-level package or module.

    If the package or module lies outside site-packages, the modules that it imports from its own folder are included.
    """
    spec = find_spec(name)
    if spec is None:
        return set()
    paths: set[Path] = set()
    for folder in spec.submodule_search_locations or ():
        paths.update(Path(folder).rglob("*"))
    if spec.origin:
        paths.add(Path(spec.origin))
        if spec.origin.endswith(".py") and not is_installed(spec.origin):
            local_imports = UserFiles.read(Path(spec.origin)).neighbours.values()
            paths.update(Path(file.path) for file in local_imports)
    return paths


def _hash_in_any_order(contents: Iterable[bytes]) -> str:
    """Returns a short hash of several files' contents, which does not depend on their order."""
    digests = sorted(hashlib.sha256(content).digest() for content in contents)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:_HASH_DIGITS]
