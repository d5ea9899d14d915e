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
from typing import Any, Self

from bilevel_bench.instances.errors import InputError
from bilevel_bench.user_code.forks import ending_forked_children
from bilevel_bench.user_code.user_files import UserFiles

_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())


class UserModules(MetaPathFinder, Loader):
    """Imports a user's main file and its neighbours from the texts that were read, and not from the disk."""

    def __init__(self, files: UserFiles) -> None:
        self._files = files
        self._folder = str(Path(files.main.path).parent)
        self._main_name = f"bilevel_bench_user_{files.reading}"
        self._served = {
            name: file for name, file in files.neighbours.items() if not _is_library(name.partition(".")[0])
        }
        self._served[self._main_name] = files.main
        self._modules: dict[str, ModuleType] = {}
        self._shared_path = list(sys.path)
        # The folder comes last: it serves what was not foreseen, and must not shadow a library.
        self._path = [*sys.path, _FolderOnPath(self._folder, files)]
        importlib.invalidate_caches()

    def main(self) -> ModuleType:
        """Returns the module of the main file. The first call runs the file."""
        if self._main_name not in self._modules:
            try:
                with self.active():
                    importlib.import_module(self._main_name)
            except (Exception, SystemExit) as error:
                raise InputError(
                    f"cannot load the {self._files.kind}: {describe_failure(error, self._files)}"
                ) from None
        return self._modules[self._main_name]

    @contextmanager
    def active(self) -> Iterator[None]:
        hidden = {name: sys.modules.pop(name) for name in {*self._served, *self._modules} if name in sys.modules}
        others, outer = set(sys.modules), (sys.path, sys.dont_write_bytecode)
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        # Bytecode is dated to the second, so it could outlive an edit.
        sys.path, sys.dont_write_bytecode = self._path, True
        try:
            with ending_forked_children():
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
        file = self._served[name]
        spec = ModuleSpec(name, self, origin=file.path)
        spec.has_location = True
        spec.submodule_search_locations = [str(Path(file.path).parent)] if file.is_package else None
        return spec

    def exec_module(self, module: ModuleType) -> None:
        file = self._served[module.__name__]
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
        return name in self._served or (file.endswith(".py") and not is_installed(file))


class _FolderOnPath(str):
    """The user's folder as an entry of sys.path, which also carries the user's files to new Python processes.

    The start methods `spawn` and `forkserver` of multiprocessing pickle sys.path for each new process. Unpickling
    this entry makes the files importable there, even on a cluster's node whose disk does not have them.
    """

    files: UserFiles

    def __new__(cls, folder: str, files: UserFiles) -> Self:
        entry = super().__new__(cls, folder)
        entry.files = files
        return entry

    def __reduce__(self) -> tuple[Any, ...]:
        return _make_importable, (str(self), self.files)


def _make_importable(folder: str, files: UserFiles) -> str:
    sys.meta_path.insert(0, UserModules(files))
    sys.dont_write_bytecode = True
    return _FolderOnPath(folder, files)


@lru_cache(maxsize=64)
def user_modules(files: UserFiles) -> UserModules:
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
