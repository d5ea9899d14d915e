"""Reads a user's Python file and its neighbours, without running them.

A *neighbour* is a module in the file's folder, or in a folder below it, that the file imports directly or through other
neighbours. The source code is read once, before a suite starts, and is sent to the workers with each task. So every
worker runs the same code, even if a file is edited meanwhile or the worker is on another machine. The module
`user_modules` runs the code.
"""

import ast
import re
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import decode_source, resolve_name
from pathlib import Path
from typing import Self

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.text import decode, read_bytes

# This limit on a file's size and the next limit are arbitrary, and far above real use.
_MAX_SOURCE_BYTES = 4 * 2**20
# A *dynamic import* computes its module's name at run time. If a file has such an import, the Python files in its
# folder are read as neighbours, but at most this many.
_MAX_DYNAMIC_IMPORT_CANDIDATES = 200
# The two functions with which Python code makes a dynamic import.
_DYNAMIC_IMPORT = re.compile("import_module|__import__")

PICKLED_FILE_NAME = "<dynamic-code>"
"""The file name that cloudpickle gives all the code that it copies."""


@dataclass(frozen=True)
class SourceFile:
    """One Python file of a user.

    Attributes:
        path: Its absolute path on the machine that read it.
        text: Its source code.
        is_package: Whether it is a package's __init__.py. A folder without that file is represented by empty text.
    """

    path: str
    text: str = field(repr=False)
    is_package: bool = False


@dataclass(frozen=True)
class PickledCode:
    """A function or a class that the user passed as an object; see the module `pickled_code`.

    Attributes:
        content: Its pickle.
        search_path: The caller's `sys.path`, for the imports that it makes.
    """

    content: bytes = field(repr=False)
    search_path: tuple[str, ...]


@dataclass(frozen=True)
class UserFiles:
    """The source code of one formulation or backend, as it was when it was read.

    Attributes:
        main: The file that the user named.
        neighbours: The user's other modules that it imports, by dotted module name.
        kind: "formulation" or "backend", for messages.
        reading: A random id, which is new each time that the files are read. Two `UserFiles` are equal if they have the
            same id and kind, and a worker caches the files' modules by id. Equal source code would not be enough to
            reuse a module, because the code may load a data file that has changed since the module was run.
        pickled: The code itself, if the user passed an object and not a name. `main` then has a path but no text.
    """

    main: SourceFile = field(compare=False)
    neighbours: dict[str, SourceFile] = field(compare=False)
    kind: str
    reading: str = field(default_factory=lambda: uuid.uuid4().hex)
    pickled: PickledCode | None = field(default=None, compare=False)

    @classmethod
    def read(cls, path: Path, kind: str = "code") -> Self:
        """Returns the file with its neighbours. Raises InputError if the file is unreadable or has a syntax error."""
        try:
            main = SourceFile(str(path.absolute()), _read_source(path))
            compile(main.text, str(path), "exec")  # only to find syntax errors
        except SyntaxError as error:
            raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        return cls(main, _read_neighbours(main), kind)

    def texts(self) -> dict[str, str]:
        """Returns the source code of each file that is not empty, by its path from the main file's folder.

        The paths are relative so that, when they are stored with a run, they reveal nothing about the user's machine.
        """
        folder = Path(self.main.path).parent
        texts = {}
        for file in (self.main, *self.neighbours.values()):
            if file.text:
                relative_path = Path(file.path).relative_to(folder).as_posix()
                # A path can contain invalid Unicode, which the database refuses.
                texts[relative_path.encode(errors="replace").decode()] = file.text
        return texts


def _read_source(path: Path) -> str:
    """Returns a file's text, decoded as Python would. If that fails, `decode` guesses the encoding."""
    content = read_bytes(path, _MAX_SOURCE_BYTES)
    try:
        return decode_source(content)
    except (SyntaxError, UnicodeDecodeError):
        return decode(content)


def _read_neighbours(main: SourceFile) -> dict[str, SourceFile]:
    """Returns the neighbours of the main file by module name, by following the imports from file to file."""
    folder = Path(main.path).parent
    neighbours: dict[str, SourceFile] = {}
    # Pairs (package name, file) for the files whose imports are still to be followed. The main file's package is "".
    to_scan = [("", main)]
    while to_scan:
        package, file = to_scan.pop()
        for imported_name in _imported_names(package, file):
            # Importing a.b.c also imports a.b and a.
            name = imported_name
            while name and name not in neighbours:
                parent_name = name.rpartition(".")[0]
                if module := _read_module(folder, name):
                    neighbours[name] = module
                    to_scan.append((name if module.is_package else parent_name, module))
                name = parent_name
    return neighbours


def _read_module(folder: Path, name: str) -> SourceFile | None:
    """Returns the module or package of this dotted name under the folder, or None if there is none."""
    stem = folder.joinpath(*name.split("."))
    package_file = stem / "__init__.py"
    module_file = stem.with_name(f"{stem.name}.py")
    # An unreadable file is skipped here. If the user's code does import it, Python reports the cause then.
    with suppress(InputError, OSError):
        if package_file.is_file():
            return SourceFile(str(package_file), _read_source(package_file), is_package=True)
        if module_file.is_file():
            return SourceFile(str(module_file), _read_source(module_file))
        if stem.is_dir():
            return SourceFile(str(package_file), "", is_package=True)
    return None


def _imported_names(package: str, file: SourceFile) -> Iterator[str]:
    """Yields every dotted name that may be a module which the file imports. Relative imports start at `package`."""
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(file.text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    module_name = resolve_name("." * node.level + (node.module or ""), package)
                    # In "from a import b", b may be a module too.
                    yield from (f"{module_name}.{alias.name}" for alias in node.names)
    # A name that is computed at run time cannot be known here, so every file in the same folder is a candidate.
    if _DYNAMIC_IMPORT.search(file.text):
        candidates = sorted(Path(file.path).parent.glob("*.py"))[:_MAX_DYNAMIC_IMPORT_CANDIDATES]
        for path in candidates:
            if path.stem.isidentifier():
                yield f"{package}.{path.stem}".lstrip(".")
