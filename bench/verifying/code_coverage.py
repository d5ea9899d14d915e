"""Measures which lines and branches of the user's files have run during a search, with the package `coverage`.

That has three uses. The verdict lists what never ran. A problem that ran something new is mutated again (see
`problem_sequence`). And the numbers in the code are tried as sizes and entries, since they may be thresholds that guard
the branches that have not run.

As in `coverage`, an *arc* is a pair of line numbers (from, to) between which execution can pass.
"""

import ast
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import NamedTuple

from coverage import Coverage
from coverage.parser import PythonParser

from bilevel_bench.user_code.user_files import SourceFile, UserFiles
from bilevel_bench.verifying.reachability import Module, reachable_functions

# To keep the verdict short, it lists at most this many places, and quotes this many characters of each line.
_MOST_PLACES_SHOWN = 30
_MOST_CHARACTERS_QUOTED = 80
# These numbers stand in nearly all code, and the drawn problems have them anyway.
_COMMON_NUMBERS = (0, 1, 2)
# Only numbers in this range are tried in problems. Its ends are arbitrary.
_LEAST_CONSTANT = 1e-12
_LARGEST_CONSTANT = 1e12
# A number in a condition that has always gone one way is likelier to be tried, by this arbitrary factor.
_REPEATS_AT_UNTAKEN_BRANCH = 5


class Untested(NamedTuple):
    """The parts of the user's code that have not run."""

    places: tuple[str, ...] = ()
    """One description for each line, branch or function, such as "mine.py, line 7 never ran: ..."."""
    verdict_lines: tuple[str, ...] = ()
    """The same as lines for the verdict, under a heading and perhaps cut short."""


class CodeCoverage:
    """The coverage of all of the user's files.

    One file often holds several formulations, of which only one is being verified. So this class considers only the
    functions that ran, and those that they can reach (see `reachability`).

    Attributes:
        constants: The numbers in the code, to draw from. Those at a branch that was never taken are repeated.
    """

    def __init__(self, users_files: Sequence[UserFiles]) -> None:
        # Each `UserFiles` is the file that the user named (`main`) and the user's modules that it imports.
        files_by_path = {
            file.path: (name, file)
            for files in users_files
            for name, file in ((Path(files.main.path).stem, files.main), *files.neighbours.items())
        }
        self._files = [_FileCoverage(name, file) for name, file in files_by_path.values() if file.text.strip()]
        # It is None until some of the user's code has run.
        self._untested_places: tuple[str, ...] | None = None
        self.constants: list[float] = []
        # `coverage` reads each path as a glob pattern, so its special characters are replaced by the wildcard "?".
        patterns = [re.sub(r"[][*]", "?", file.path) for file in self._files]
        self._coverage = Coverage(data_file=None, branch=True, config_file=False, include=patterns)
        self._coverage.set_option("run:disable_warnings", ["no-data-collected", "trace-changed", "no-sysmon"])

    @property
    def _has_everything_run(self) -> bool:
        return self._untested_places == ()

    def measuring(self) -> AbstractContextManager[None]:
        """Returns a context in which the user's code is measured.

        Measuring halves the speed of all Python code, so the context does nothing once everything has run.
        """
        return self._coverage.collect() if self._files and not self._has_everything_run else nullcontext()

    def update(self) -> bool:
        """Takes in the measurements, and returns whether a new arc has run since the last call."""
        if self._has_everything_run:
            return False
        arc_count_before = self._arc_count()
        for file in self._files:
            file.arcs = file.parser.translate_arcs(self._coverage.get_data().arcs(file.path) or ())
        if self._arc_count() == arc_count_before:
            return False
        constants = [value for file in self._files for value in file.constants()]
        self.constants = [value for value in constants if _LEAST_CONSTANT <= value <= _LARGEST_CONSTANT]
        called = [(file.module, function) for file in self._files for function in file.called_functions()]
        reachable = reachable_functions([file.module for file in self._files], called)
        self._untested_places = tuple(place for file in self._files for place in file.untested_places(reachable))
        return True

    def _arc_count(self) -> int:
        return sum(len(file.arcs) for file in self._files)

    def untested(self) -> Untested:
        """Returns what had not run at the last `update`. It is empty if no code of the user's was measured."""
        places = self._untested_places
        if places is None:
            return Untested()
        lines = ["Not tested in your code:" if places else "Every line and branch of the code that it uses has run."]
        lines += [f"  {place}" for place in places[:_MOST_PLACES_SHOWN]]
        if len(places) > _MOST_PLACES_SHOWN:
            lines.append(f"  ... and {len(places) - _MOST_PLACES_SHOWN:,} more")
        return Untested(places, tuple(lines))


class _FileCoverage:
    """The coverage of one file. `CodeCoverage` sets `arcs` to those that have run."""

    def __init__(self, module_name: str, file: SourceFile) -> None:
        self.path = str(Path(file.path).resolve())
        self.parser = PythonParser(text=file.text)
        self.parser.parse_source()
        self.arcs: set[tuple[int, int]] = set()
        self._file = file
        self._tree = ast.parse(file.text)
        self._functions = [node for node in ast.walk(self._tree) if isinstance(node, ast.FunctionDef)]
        self._own_lines = {function: self._lines_outside_nested_functions(function) for function in self._functions}
        self.module = Module(module_name, file.is_package, self._tree)

    def _executed_lines(self) -> set[int]:
        return {end for _, end in self.arcs}

    def _body_lines(self, function: ast.FunctionDef) -> set[int]:
        """Returns the first line of each statement in the function's body."""
        return self.parser.statements.intersection(range(function.body[0].lineno, (function.end_lineno or 0) + 1))

    def _lines_outside_nested_functions(self, function: ast.FunctionDef) -> set[int]:
        nested = [node for node in ast.walk(function) if isinstance(node, ast.FunctionDef) and node is not function]
        return self._body_lines(function).difference(*map(self._body_lines, nested))

    def _lines_of_called_functions(self) -> set[int]:
        return set().union(*map(self._body_lines, self.called_functions()))

    def _untaken_branches(self) -> list[tuple[int, int]]:
        """Returns the arcs that never ran and that start at a branching line which did run, inside a function."""
        executed = self._lines_of_called_functions() & self._executed_lines()
        exit_counts = self.parser.exit_counts()
        untaken = self.parser.arcs() - self.arcs
        return sorted((start, end) for start, end in untaken if start in executed and exit_counts[start] > 1)

    def constants(self) -> Iterator[float]:
        """Yields the numbers in the file, except `_COMMON_NUMBERS` and those in functions that were never called."""
        in_called_functions = self._lines_of_called_functions()
        in_any_function = set().union(*map(self._body_lines, self._functions))
        at_untaken_branch = {start for start, _ in self._untaken_branches()}
        for node in ast.walk(self._tree):
            if not isinstance(node, ast.Constant) or not isinstance(node.value, int | float):
                continue
            if node.value in _COMMON_NUMBERS:
                continue
            line = self.parser.first_line(node.lineno)
            if line in at_untaken_branch:
                yield from [node.value] * _REPEATS_AT_UNTAKEN_BRANCH
            elif line in in_called_functions or line not in in_any_function:
                yield node.value

    def called_functions(self) -> list[ast.FunctionDef]:
        """Returns the functions of which some line has run."""
        executed = self._executed_lines()
        return [function for function in self._functions if not self._own_lines[function].isdisjoint(executed)]

    def untested_places(self, reachable: set[ast.FunctionDef]) -> list[str]:
        """Returns descriptions of the lines, the branches, and the functions among `reachable`, that never ran."""
        text_lines = self._file.text.split("\n")

        def quoted(line: int) -> str:
            return text_lines[line - 1].strip()[:_MOST_CHARACTERS_QUOTED]

        missed_lines = self._lines_of_called_functions() - self._executed_lines()
        remarks = {line: f"never ran: {quoted(line)}" for line in missed_lines}
        called = self.called_functions()
        for function in self._functions:
            body = self._body_lines(function)
            # A function that is nested in one that ran has a remark for each line so far. One remark replaces them.
            is_nested = body <= remarks.keys()
            if body and function not in called and (function in reachable or is_nested):
                remarks = {line: remark for line, remark in remarks.items() if line not in body}
                remarks[function.lineno] = f"was never called: def {function.name}"
        for start, end in self._untaken_branches():
            if end not in missed_lines:
                remarks[start] = f"always went the same way: {quoted(start)}"
        return [f"{Path(self._file.path).name}, line {line} {remarks[line]}" for line in sorted(remarks)]
