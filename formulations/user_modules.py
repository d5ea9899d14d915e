"""Runs a user's files, with modules and a search path of their own: old/parts.py never serves new/f.py."""

import importlib
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from itertools import takewhile
from pathlib import Path
from types import ModuleType
from typing import Any

from bilevel_bench.formulations.user_files import UserFiles
from bilevel_bench.instances.errors import InputError

_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())


class UserModules(MetaPathFinder, Loader):
    def __init__(self, files: UserFiles) -> None:
        self._files, self._folder = files, str(Path(files.main.path).parent)
        self.main = ModuleType(f"bilevel_bench_user_{files.reading}")
        self.main.__file__ = files.main.path
        self._modules = {self.main.__name__: self.main}
        # The folder comes last: it serves what was not foreseen, and must not shadow a library.
        self._shared_path, self._path = list(sys.path), [*sys.path, self._folder]
        self._served = {name for name in files.neighbours if not _is_library(name.partition(".")[0])}
        importlib.invalidate_caches()
        try:
            with self.active():
                exec(compile(files.main.text, files.main.path, "exec"), vars(self.main))
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load the {files.kind}: {describe_failure(error, files)}") from None

    @contextmanager
    def active(self) -> Iterator[None]:
        hidden = {name: sys.modules.pop(name) for name in {*self._served, *self._modules} if name in sys.modules}
        others, outer = set(sys.modules), (sys.path, sys.dont_write_bytecode)
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        # Bytecode is dated to the second, so it could outlive an edit.
        sys.path, sys.dont_write_bytecode = self._path, True
        try:
            yield
        finally:
            self._path, (sys.path, sys.dont_write_bytecode) = sys.path, outer
            sys.meta_path.remove(self)
            new = {name: sys.modules[name] for name in set(sys.modules) - others}
            shared = {name.partition(".")[0] for name, module in new.items() if not self._is_own(name, module)}
            shared.update(others)
            self._modules = {name: sys.modules.pop(name) for name in new if name.partition(".")[0] not in shared}
            sys.modules.update(hidden)

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name not in self._served or self._is_overridden(name.partition(".")[0]):
            return None
        file = self._files.neighbours[name]
        spec = ModuleSpec(name, self, origin=file.path)
        spec.has_location = True
        spec.submodule_search_locations = [str(Path(file.path).parent)] if file.is_package else None
        return spec

    def exec_module(self, module: ModuleType) -> None:
        file = self._files.neighbours[module.__name__]
        exec(compile(file.text, file.path, "exec"), vars(module))

    def _is_overridden(self, name: str) -> bool:
        """Whether the user's code has put a folder with such a module before its own."""
        earlier = takewhile(lambda entry: Path(entry).resolve() != Path(self._folder).resolve(), sys.path)
        found = PathFinder.find_spec(name, [entry for entry in earlier if entry not in self._shared_path])
        return found is not None and found.has_location

    def _is_own(self, name: str, module: ModuleType) -> bool:
        """Compiled extensions and installed packages cannot be loaded twice."""
        file = getattr(module, "__file__", None)
        if file is None:
            return hasattr(module, "__path__") and not _is_library(name.partition(".")[0])
        return name in self._served or module is self.main or (file.endswith(".py") and not is_installed(file))


@lru_cache(maxsize=64)
def executed(files: UserFiles) -> UserModules:
    return UserModules(files)


def describe_failure(error: BaseException, *users: UserFiles | None) -> str:
    """One line for an exception, with the line of the user's files that raised it."""
    own = {file.path for files in users if files for file in (files.main, *files.neighbours.values())}
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in own]
    place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}: " if frames else ""
    return f"{place}{type(error).__name__}: {' '.join(str(error).split())}"


def is_installed(file: str) -> bool:
    return file.startswith(_LIBRARY_FOLDERS)


def _is_library(name: str) -> bool:
    if name in sys.stdlib_module_names or name == "bilevel_bench":
        return True
    return PathFinder.find_spec(name, [entry for entry in sys.path if is_installed(entry)]) is not None
