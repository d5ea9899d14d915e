"""A user's file and the neighbours that it imports, read once and without running them."""

import ast
import re
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import decode_source, resolve_name
from itertools import islice
from pathlib import Path
from typing import Self

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.text import decode, read_bytes

_MAX_SOURCE_BYTES = 2**22
_MAX_GUESSED = 200
_COMPUTES_NAMES = re.compile("import_module|__import__")


@dataclass(frozen=True)
class SourceFile:
    path: str
    text: str = field(repr=False)
    is_package: bool = False


@dataclass(frozen=True)
class UserFiles:
    """They travel with each task, so that every worker runs the same code whatever its own disk holds."""

    main: SourceFile = field(compare=False)
    neighbours: dict[str, SourceFile] = field(compare=False)
    """By module name."""
    kind: str
    """What they hold: a formulation or a backend."""
    reading: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Each reading is executed anew, since the code may also depend on files that are not here."""

    @classmethod
    def read(cls, path: Path, kind: str = "code") -> Self:
        try:
            main = SourceFile(str(path.absolute()), _text(path))
            compile(main.text, str(path), "exec")
        except SyntaxError as error:
            raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
        folder, neighbours, unread = path.absolute().parent, dict[str, SourceFile](), [("", main)]
        while unread:
            for name in _imported(*unread.pop()):
                while name and name not in neighbours:
                    if found := _module(folder, name):
                        neighbours[name] = found
                        unread.append((name if found.is_package else name.rpartition(".")[0], found))
                    name = name.rpartition(".")[0]
        return cls(main, neighbours, kind)

    def texts(self) -> dict[str, str]:
        """By path from the main file's folder, so that they say nothing of this machine."""
        folder, files = Path(self.main.path).parent, (self.main, *self.neighbours.values())
        return {
            Path(file.path).relative_to(folder).as_posix().encode(errors="replace").decode(): file.text
            for file in files
            if file.text
        }


def _text(path: Path) -> str:
    content = read_bytes(path, _MAX_SOURCE_BYTES)
    try:
        return decode_source(content)
    except (SyntaxError, UnicodeDecodeError):
        return decode(content)


def _module(folder: Path, name: str) -> SourceFile | None:
    place = folder.joinpath(*name.split("."))
    with suppress(InputError, OSError):  # importing it will say what is wrong
        for path in (place / "__init__.py", place.with_name(f"{place.name}.py")):
            if path.is_file():
                return SourceFile(str(path), _text(path), is_package=path.parent == place)
        if place.is_dir():
            return SourceFile(str(place / "__init__.py"), "", is_package=True)
    return None


def _imported(package: str, file: SourceFile) -> Iterator[str]:
    """Every name that may be a module which the file imports."""
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(file.text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    base = resolve_name("." * node.level + (node.module or ""), package)
                    yield from (f"{base}.{alias.name}" for alias in node.names)
    if _COMPUTES_NAMES.search(file.text):
        beside = islice(sorted(Path(file.path).parent.glob("*.py")), _MAX_GUESSED)
        yield from (f"{package}.{path.stem}".lstrip(".") for path in beside if path.stem.isidentifier())
