"""Which lines and branches of the user's own files have run, and the numbers in them that may lead to the rest."""

import ast
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import NamedTuple

from coverage import Coverage
from coverage.parser import PythonParser

from bilevel_bench.user_code.user_files import SourceFile, UserFiles

_MOST_LISTED = 30
_PLAIN_NUMBERS = (0, 1, 2)


class Untested(NamedTuple):
    gaps: tuple[str, ...] = ()
    lines: tuple[str, ...] = ()
    """For the verdict."""


class Reach:
    """It looks only at functions that ran or that those name, since one file often holds several formulations."""

    def __init__(self, users: Sequence[UserFiles]) -> None:
        files = {file.path: file for own in users for file in (own.main, *own.neighbours.values())}
        self._sources = [_Source(file) for file in files.values() if file.text.strip()]
        self._gaps: tuple[str, ...] | None = None
        self.constants: list[float] = []
        """Those at a branch that was never taken stand several times."""
        patterns = [re.sub(r"[][*]", "?", source.path) for source in self._sources]
        self._coverage = Coverage(data_file=None, branch=True, config_file=False, include=patterns)
        self._coverage.set_option("run:disable_warnings", ["no-data-collected", "trace-changed", "no-sysmon"])

    def measuring(self) -> AbstractContextManager[None]:
        """It halves the speed of all Python code, so it ends when nothing is left to reach."""
        return self._coverage.collect() if self._sources and self._gaps != () else nullcontext()

    def has_grown(self) -> bool:
        """Since it was last asked."""
        before = sum(len(source.arcs) for source in self._sources)
        for source in self._sources if self._gaps != () else ():
            source.arcs = source.parser.translate_arcs(self._coverage.get_data().arcs(source.path) or ())
        if sum(len(source.arcs) for source in self._sources) == before:
            return False
        self.constants = [own for source in self._sources for own in source.constants() if 1e-12 <= own <= 1e12]
        used = {name for source in self._sources for name in source.names_used()}
        self._gaps = tuple(gap for source in self._sources for gap in source.gaps(used))
        return True

    def untested(self) -> Untested:
        if (gaps := self._gaps) is None:
            return Untested()
        lines = ["Not tested in your code:" if gaps else "Every line and branch of the code that it uses has run."]
        lines += [f"  {gap}" for gap in gaps[:_MOST_LISTED]]
        lines += [f"  ... and {len(gaps) - _MOST_LISTED:,} more"] * (len(gaps) > _MOST_LISTED)
        return Untested(gaps, tuple(lines))


class _Source:
    def __init__(self, file: SourceFile) -> None:
        self.file, self.parser, self._tree = file, PythonParser(text=file.text), ast.parse(file.text)
        self.path = str(Path(file.path).resolve())
        self.parser.parse_source()
        self.functions = [node for node in ast.walk(self._tree) if isinstance(node, ast.FunctionDef)]
        self.arcs: set[tuple[int, int]] = set()

    def has_run(self, function: ast.FunctionDef) -> bool:
        return not self._body(function).isdisjoint(end for _, end in self.arcs)

    def _body(self, function: ast.FunctionDef) -> set[int]:
        return self.parser.statements.intersection(range(function.body[0].lineno, (function.end_lineno or 0) + 1))

    def _live(self) -> set[int]:
        return set().union(*(self._body(function) for function in self.functions if self.has_run(function)))

    def _untaken(self) -> list[tuple[int, int]]:
        ran, exits = self._live().intersection(end for _, end in self.arcs), self.parser.exit_counts()
        return sorted(arc for arc in self.parser.arcs() - self.arcs if arc[0] in ran and exits[arc[0]] > 1)

    def constants(self) -> Iterator[float]:
        live, forks = self._live(), {start for start, _ in self._untaken()}
        in_functions = set().union(*map(self._body, self.functions))
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Constant) and type(node.value) in (int, float) and node.value not in _PLAIN_NUMBERS:
                line = self.parser.first_line(node.lineno)
                yield from [node.value] * (5 if line in forks else line in live or line not in in_functions)  # type: ignore[misc]

    def names_used(self) -> set[str]:
        """By the functions that ran, and by the tables that they look up."""
        used = {name for function in self.functions if self.has_run(function) for name in _names(function)}
        tables = [_names(node) for node in self._tree.body if isinstance(node, ast.Assign | ast.AnnAssign)]
        return used.union(*(names for names in tables if names[0] in used))

    def gaps(self, used: set[str]) -> Iterator[str]:
        missed, text = self._live().difference(end for _, end in self.arcs), self.file.text.split("\n")
        found = {line: f"never ran: {text[line - 1].strip()[:80]}" for line in missed}
        for function in self.functions:
            if function.name in used and self._body(function) and not self.has_run(function):
                found = {line: gap for line, gap in found.items() if line not in self._body(function)}
                found[function.lineno] = f"was never called: def {function.name}"
        for start, end in self._untaken():
            if end not in missed:
                found[start] = f"always went the same way: {text[start - 1].strip()[:80]}"
        return (f"{Path(self.file.path).name}, line {line} {found[line]}" for line in sorted(found))


def _names(code: ast.AST) -> list[str]:
    nodes = (node for node in ast.walk(code) if isinstance(node, ast.Name | ast.Attribute))
    return [node.id if isinstance(node, ast.Name) else node.attr for node in nodes]
