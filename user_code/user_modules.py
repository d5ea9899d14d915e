"""Runs users' source code, and keeps the modules of different formulations and backends apart.

The code comes as a `UserFiles`, which the module `user_files` has read. It holds the source code of the *main file*,
which the user named, and of that file's neighbours.

Python caches modules by name for the whole process, in `sys.modules`. But one worker may run both old/mine.py and
new/mine.py, each of which imports a parts.py from its own folder. So each set of files gets a `UserModules`, which
holds its modules and its `sys.path`, and installs them only while that code runs:

    with user_modules(files).active():
        milp = formulation(problem)

A *neighbour* is another of the user's modules that the main file imports. A *library* is the standard library, an
installed package, or bilevel-bench. Libraries are imported as usual, and are shared by all code in the process.
"""

import importlib
import pickle
import site
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from bilevel_bench.instances.errors import InputError
from bilevel_bench.user_code.forks import ending_forked_children
from bilevel_bench.user_code.user_files import PICKLED_FILE_NAME, UserFiles

_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
# How many sets of files keep their modules in one process. The value is arbitrary. If a set has left this cache,
# its files are run again when they are next needed.
_CACHED_FILE_SETS = 64


class UserModules(MetaPathFinder, Loader):
    """An import hook that imports a user's main file and its neighbours from their stored texts, not from the disk."""

    def __init__(self, files: UserFiles) -> None:
        self._files = files
        self._folder = str(Path(files.main.path).parent)
        # `files.reading` is a random id that is new each time that the files are read, so this name is unique.
        self._main_name = f"bilevel_bench_user_{files.reading}"
        # The files that this hook imports, by module name. A neighbour never replaces a library of the same name.
        self._sources = {name: file for name, file in files.neighbours.items() if not _is_library(_top_level(name))}
        self._sources[self._main_name] = files.main
        # The user's modules that have been imported. They are kept here while they are not in sys.modules.
        self._modules: dict[str, ModuleType] = {}
        self._original_path = list(sys.path)
        # The value of sys.path while the user's code runs. The user's folder is on it for any import that `user_files`
        # did not detect, and comes last so that it cannot hide a library. Pickled code gets its caller's path instead.
        last_entries = files.pickled.search_path if files.pickled else [_FolderOnPath(self._folder, files)]
        self._path = [*sys.path, *last_entries]
        self._unpickled: Callable[..., Any] | None = None
        importlib.invalidate_caches()

    def main(self) -> ModuleType:
        """Returns the module of the main file. The first call runs the file."""
        if self._main_name not in self._modules:
            with self._loading():
                importlib.import_module(self._main_name)
        return self._modules[self._main_name]

    def unpickled(self) -> Callable[..., Any]:
        """Returns the function or class that the user passed as an object. The first call unpickles it."""
        assert self._files.pickled is not None
        if self._unpickled is None:
            with self._loading():
                self._unpickled = pickle.loads(self._files.pickled.content)
        return self._unpickled

    @contextmanager
    def _loading(self) -> Iterator[None]:
        """Works like `active`, and turns any failure of the user's code into an InputError."""
        try:
            with self.active():
                yield
        except (Exception, SystemExit) as error:
            cause = describe_failure(error, self._files)
            raise InputError(f"cannot load the {self._files.kind}: {cause}") from None

    @contextmanager
    def active(self) -> Iterator[None]:
        """Installs this hook and the user's modules and search path for a `with` block, and removes them afterwards."""
        # Modules that have the same name as one of the user's are set aside until the block ends.
        clashing_names = {*self._sources, *self._modules} & sys.modules.keys()
        set_aside = {name: sys.modules.pop(name) for name in clashing_names}
        names_before = set(sys.modules)
        path_before = sys.path
        bytecode_setting_before = sys.dont_write_bytecode

        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        sys.path = self._path
        # No .pyc files are written. A .pyc file records its source's modification time only to the second, so after a
        # quick edit Python could run the old code from it.
        sys.dont_write_bytecode = True
        try:
            with ending_forked_children():
                yield
        finally:
            self._path = sys.path  # the user's code may have changed it
            sys.path = path_before
            sys.dont_write_bytecode = bytecode_setting_before
            sys.meta_path.remove(self)
            self._modules = self._take_users_modules(names_before)
            sys.modules.update(set_aside)

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        """Tells Python's import system how to load one of the user's modules. Returns None for any other name."""
        if name not in self._sources or self._is_overridden(_top_level(name)):
            return None
        file = self._sources[name]
        spec = ModuleSpec(name, self, origin=file.path)
        spec.has_location = True  # gives the module a __file__
        spec.submodule_search_locations = [str(Path(file.path).parent)] if file.is_package else None
        return spec

    def exec_module(self, module: ModuleType) -> None:
        """Runs the stored text of a module. Python's import system calls this after `find_spec`."""
        file = self._sources[module.__name__]
        exec(compile(file.text, file.path, "exec"), vars(module))

    def _take_users_modules(self, names_before: set[str]) -> dict[str, ModuleType]:
        """Removes the user's modules from sys.modules, and returns them by name.

        A module is *private* if it is removed, and *shared* if it stays in sys.modules for all code to use. A whole
        top-level package is shared if it was imported before the user's code ran, or if any of its new modules cannot
        be private.

        Args:
            names_before: The names in sys.modules before the user's modules were installed.
        """
        new_modules = {name: sys.modules[name] for name in set(sys.modules) - names_before}
        shared_names = set(names_before)
        for name, module in new_modules.items():
            if not self._can_be_private(name, module):
                shared_names.add(_top_level(name))
        private_names = [name for name in new_modules if _top_level(name) not in shared_names]
        return {name: sys.modules.pop(name) for name in private_names}

    def _can_be_private(self, name: str, module: ModuleType) -> bool:
        """Returns whether a module is the user's Python code, and so may be removed from sys.modules.

        A removed module may be imported again later, which is not safe for libraries and compiled modules.
        """
        file = getattr(module, "__file__", None)
        if file is None:
            is_folder_without_init = hasattr(module, "__path__")
            return is_folder_without_init and not _is_library(_top_level(name))
        return name in self._sources or (file.endswith(".py") and not is_installed(file))

    def _is_overridden(self, name: str) -> bool:
        """Returns whether the module `name` is in a folder that the user's code has added to sys.path.

        Only folders that come before the main file's folder count. Plain Python would import the module from such a
        folder, so this hook must not supply the neighbour of the same name.
        """
        added_folders = []
        for entry in sys.path:
            if Path(entry).resolve() == Path(self._folder).resolve():
                break
            if entry not in self._original_path:
                added_folders.append(entry)
        spec = PathFinder.find_spec(name, added_folders)
        return spec is not None and spec.has_location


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
    """Installs the import hook in a new process, and returns the entry for its sys.path. Unpickling calls this."""
    sys.meta_path.insert(0, UserModules(files))
    sys.dont_write_bytecode = True
    return _FolderOnPath(folder, files)


@lru_cache(maxsize=_CACHED_FILE_SETS)
def user_modules(files: UserFiles) -> UserModules:
    """Returns this process's `UserModules` for the files, so that they are not run again at every use.

    A worker clears this cache to run the files again for a new task; see `runner/fresh_start.py`.
    """
    return UserModules(files)


def describe_failure(error: BaseException, *file_sets: UserFiles | None) -> str:
    """Returns an exception as one line, such as "mine.py, line 7: KeyError: 'z'".

    Args:
        error: The exception.
        *file_sets: The files of the formulation and of the backend, or None for a built-in one. The result names the
            last line of these files in the traceback, if there is one.
    """
    paths: set[str] = set()
    for files in file_sets:
        if files:
            paths.update(file.path for file in (files.main, *files.neighbours.values()))
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in paths]
    place = f"{_place(frames[-1])}: " if frames else ""
    one_line_message = " ".join(str(error).split())
    return f"{place}{type(error).__name__}: {one_line_message}"


def _place(frame: traceback.FrameSummary) -> str:
    """Returns a frame's file and line. Pickled code has no file, so its function is named instead."""
    holder = f"function {frame.name}" if frame.filename == PICKLED_FILE_NAME else Path(frame.filename).name
    return f"{holder}, line {frame.lineno}"


def is_installed(file: str) -> bool:
    """Returns whether a path lies in the standard library or among the installed packages."""
    return file.startswith(_LIBRARY_FOLDERS)


def _is_library(name: str) -> bool:
    """Returns whether a top-level module name belongs to a library."""
    if name in sys.stdlib_module_names or name == "bilevel_bench":
        return True
    library_folders = [entry for entry in sys.path if is_installed(entry)]
    return PathFinder.find_spec(name, library_folders) is not None


def _top_level(module_name: str) -> str:
    """Returns "a" for "a.b.c"."""
    return module_name.partition(".")[0]
