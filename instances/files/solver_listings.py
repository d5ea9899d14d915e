"""The solution files that CBC, GLPK, HiGHS, SCIP and CPLEX write, and Gurobi's JSON.

Each format has a reader, and a row in `_FORMATS` with a pattern that recognises it. Gurobi's .sol file is plain lines
of names and values, which `plain_listings` reads.
"""

import re
from collections.abc import Callable, Iterator
from xml.etree import ElementTree

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.formats import read_json
from bilevel_bench.instances.files.listings import (
    Content,
    Listing,
    Sense,
    finite_number,
    malformed_line,
    stated_value,
)

# CBC puts two stars before a value that breaks a bound.
_CBC_LINE = re.compile(r"(?:\*\*\s*)?(?:(?P<index>\d+)\s+)?(?P<name>\S+)\s+(?P<value>\S+)(?:\s+\S+)?")
# After the name comes a star for an integer, or in an LP the status in the basis.
_GLPK_COLUMN = re.compile(r"\d+\s+(?P<name>\S+)\s+(?:(?:\*|B|N[LUFS])\s+)?(?P<value>\S+).*")
_HIGHS_TABLE_ROW = re.compile(
    r"\d+\s+(?:[A-Z]{2}\s+)?\S+\s+\S+\s+(?P<value>[-+\d]\S*)\s+(?:[-+\d]\S*\s+)?(?:[A-Z][\w-]+\s+)?(?P<name>\S+)"
)
_NAME_THEN_VALUE = re.compile(r"(?P<name>\S+)\s+(?P<value>\S+)(?:\s.*)?")
_GUROBI_INFEASIBLE = 3

Line = tuple[int, str]
"""A line's number, from 1, and its text without the blank space at its ends."""


def read_solver_listing(text: str) -> Listing | None:
    """Reads a file in one of the solvers' own formats. Returns None if it is in none of them.

    Args:
        text: The whole file.
    """
    for signature, read in _FORMATS:
        if re.search(signature, text, re.MULTILINE):
            return read(text)
    return None


def _field(pattern: str, text: str) -> str:
    """What follows `pattern` on the first line that begins with it, or nothing."""
    found = re.search(rf"^[ \t]*{pattern}(.*)", text, re.MULTILINE)
    return found[1].strip() if found else ""


def _section(text: str, heading: str, end: str | None = None) -> Iterator[Line]:
    """The lines with text after the first that begins with `heading`, until one begins with `end`."""
    has_begun = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not has_begun:
            has_begun = bool(re.match(heading, line))
        elif end and re.match(end, line):
            return
        elif line:
            yield number, line
    if end:
        raise InputError("the file is cut short: its list of columns is missing or does not end")


def _matched(pattern: re.Pattern[str], line: Line) -> re.Match[str]:
    found = pattern.fullmatch(line[1])
    if not found:
        raise malformed_line(*line, "a column with its value")
    return found


def _add_line(listing: Listing, pattern: re.Pattern[str], line: Line) -> None:
    found = _matched(pattern, line)
    listing.add(found["name"], found["value"], f"line {line[0]}")


def _require_count(found: int, announced: str) -> None:
    if str(found) != announced:
        raise InputError(f"the file announces {announced or 'no'} columns, but lists {found}")


def _cbc(text: str) -> Listing:
    status, _, objective = text.lstrip().partition("\n")[0].partition(" - objective value")
    if "infeasible" in status.lower():
        return Listing(Content.INFEASIBLE)
    if "no integer solution" in status or "unbounded" in status.lower():
        return Listing(Content.NOTHING)
    listing = Listing(objective=stated_value(objective, Sense.UNKNOWN))
    previous_index = -1
    for line in _section(text, ".* - objective value"):
        index = _matched(_CBC_LINE, line)["index"]
        if index is not None:
            # With `printingOptions all` the rows come first, and then the numbering starts again.
            if int(index) <= previous_index:
                listing.entries.clear()
            previous_index = int(index)
        _add_line(listing, _CBC_LINE, line)
    return listing


def _glpk_sense(text: str) -> Sense:
    if "(MINimum)" in text:
        return Sense.MINIMIZE
    return Sense.MAXIMIZE if "(MAXimum)" in text else Sense.UNKNOWN


def _glpk_report(text: str) -> Listing:
    """The file of `glpsol -o`, and HiGHS's style 3."""
    status = _field("Status:", text)
    if "EMPTY" in status or "INFEASIBLE (FINAL)" in status:
        return Listing(Content.INFEASIBLE)
    if "OPTIMAL" not in status and status != "FEASIBLE":
        return Listing(Content.NOTHING)
    objective = _field("Objective:", text).rpartition("=")[2].partition("(")[0]
    listing = Listing(objective=stated_value(objective, _glpk_sense(text)), lists_zeros=True)
    lines = _section(text, r"No\.\s+Column name", end="Integer feasibility|Karush|End of output")
    for number, line in lines:
        if line.startswith("---"):
            continue
        # A long name fills its line, and the values follow on the next.
        continuation = next(lines, (number, ""))[1] if len(line.split()) == 2 else ""
        _add_line(listing, _GLPK_COLUMN, (number, f"{line} {continuation}"))
    _require_count(len(listing.entries), _field("Columns:", text).partition(" ")[0])
    return listing


def _glpk_raw(text: str) -> Listing:
    """The file of `glpsol -w`, and HiGHS's style 2. It numbers the columns, and does not name them."""
    kind, _, count, status, *rest = _field(r"s(?=\s+(?:mip|bas|ipt)\s)", text).split()
    if status == "n":
        return Listing(Content.INFEASIBLE)
    if status not in ("o", "f"):
        return Listing(Content.NOTHING)
    listing = Listing(objective=stated_value(rest[-1], _glpk_sense(text)))
    # In a basic solution, the column's status stands before its value.
    value_position = 3 if kind == "bas" else 2
    for number, line in _section(text, r"s\s", end=r"e\b"):
        words = line.split()
        if words[0] != "j":
            continue
        column = len(listing.columns) + 1
        if len(words) <= value_position or words[1] != str(column):
            raise malformed_line(number, line, f"column {column} with its value")
        listing.columns.append(finite_number(words[value_position], f"line {number}"))
    _require_count(len(listing.columns), count)
    return listing


def _highs_raw(text: str) -> Listing:
    """HiGHS's default style 0, and its sparse style 4."""
    if re.search(r"^[ \t]*Model status\s+Infeasible", text, re.MULTILINE):
        return Listing(Content.INFEASIBLE)
    if re.search(r"# Primal solution values\s+None", text):
        return Listing(Content.NOTHING)
    # The sparse style gives the count with a minus.
    count = _field("# Columns", text).partition(" ")[0]
    objective = stated_value(_field(r"Objective\s", text), Sense.UNKNOWN)
    listing = Listing(objective=objective, lists_zeros=not count.startswith(("-", "0")))
    for line in _section(text, "# Columns"):
        if line[1].startswith("#"):
            break
        _add_line(listing, _NAME_THEN_VALUE, line)
    _require_count(len(listing.entries), count.removeprefix("-"))
    return listing


def _highs_table(text: str) -> Listing:
    """HiGHS's style 1, which it calls pretty."""
    if _field("Model status:", text) == "Infeasible":
        return Listing(Content.INFEASIBLE)
    objective = _field("Objective value:", text)
    if objective.lstrip("+-") == "inf":
        return Listing(Content.NOTHING)
    listing = Listing(lists_zeros=True)
    for line in _section(text, r"Index\s+Status", end="Rows$"):
        _add_line(listing, _HIGHS_TABLE_ROW, line)
    if objective:
        listing.objective = stated_value(objective, Sense.UNKNOWN)
    return listing


def _highs_old_raw(text: str) -> Listing:
    """HiGHS's style -1. It has neither names nor an objective value."""
    if not _field(r"T(?=\s+Primal solution)", text):
        return Listing(Content.NOTHING)
    listing = Listing()
    for number, line in _section(text, "Columns$", end="Rows$"):
        listing.columns.append(finite_number(line.split()[0], f"line {number}"))
    _require_count(len(listing.columns), text.split()[0])
    return listing


def _scip(text: str) -> Listing:
    if _field("solution status:", text) == "infeasible":
        return Listing(Content.INFEASIBLE)
    objective = _field("objective value:", text)
    if not objective:
        return Listing(Content.NOTHING)
    listing = Listing(objective=stated_value(objective, Sense.UNKNOWN))
    for line in _section(text, "objective value:"):
        _add_line(listing, _NAME_THEN_VALUE, line)
    return listing


def _cplex(text: str) -> Listing:
    """CPLEX's XML: a solution (.sol), a pool of solutions, or MIP starts (.mst)."""
    if "<!DOCTYPE" in text:
        raise InputError("the XML has a DOCTYPE, which CPLEX does not write")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"invalid XML: {error}") from None
    solutions = list(root.iter("CPLEXSolution"))
    if not solutions:
        return Listing(Content.NOTHING)
    listing = Listing()
    if len(solutions) > 1:
        listing.notes.append(f"The file holds {len(solutions)} solutions, and only the first was checked.")
    header = solutions[0].find("header[@objectiveValue]")
    if header is not None:
        listing.objective = stated_value(header.attrib["objectiveValue"], Sense.UNKNOWN, "objectiveValue")
    for number, variable in enumerate(solutions[0].iter("variable"), 1):
        listing.add(variable.get("name", ""), variable.get("value", ""), f"variable {number}")
    return listing


def _gurobi_json(text: str) -> Listing:
    document = read_json(text, "the fields SolutionInfo and Vars")
    information = document.get("SolutionInfo")
    variables = document.get("Vars", [])
    if not (isinstance(information, dict) and isinstance(variables, list)):
        raise InputError("field 'SolutionInfo' must be an object, and field 'Vars' a list")
    if information.get("Status") == _GUROBI_INFEASIBLE:
        return Listing(Content.INFEASIBLE)
    if "ObjVal" not in information or information.get("SolCount") == 0:
        return Listing(Content.NOTHING)
    listing = Listing(objective=stated_value(str(information["ObjVal"]), Sense.UNKNOWN, "ObjVal"))
    for index, variable in enumerate(variables):
        if not (isinstance(variable, dict) and {"VarName", "X"} <= variable.keys()):
            raise InputError(f"Vars[{index}] must have the fields VarName and X")
        listing.add(str(variable["VarName"]), str(variable["X"]), f"Vars[{index}]")
    return listing


_FORMATS: tuple[tuple[str, Callable[[str], Listing]], ...] = (
    (r"<CPLEXSolutions?\b", _cplex),
    (r'"SolutionInfo"\s*:', _gurobi_json),
    (r"\A\s*[A-Z].* - objective value", _cbc),
    (r"^[ \t]*s[ \t]+(mip|bas|ipt)([ \t]+\S+){4}", _glpk_raw),
    (r"\A\s*Problem:.*\s+Rows:", _glpk_report),
    (r"^[ \t]*# Primal solution values", _highs_raw),
    (r"\A\s*Columns\s+Index\s+Status", _highs_table),
    (r"\A\s*\d+\s+\d+\s+: Number of columns and rows", _highs_old_raw),
    (r"\A\s*(solution status:|objective value:|no solution available)", _scip),
)
