"""Parses the solution files of CBC, GLPK, HiGHS, SCIP, CPLEX and MibS, and Gurobi's JSON, into a `Listing`.

Each format has a reader, and a row in `_FORMATS` with a pattern that recognises it. Gurobi's .sol file is plain lines
of names and values, which the module `plain_listings` reads. Both modules serve the command `check`, and backends that
run a solver as an external program.

A *column* is a variable of the MILP. A HiGHS *style* is a value of its option `write_solution_style`.

A `Listing` holds what a file says:

- `content` is `Content.INFEASIBLE` for the claim that no solution exists, and `Content.NOTHING` if the file has neither
  a solution nor that claim.
- `entries` has the columns by name, and `add` adds one. If the format has no names, `columns` has the values in order.
- `lists_zeros` says that the format lists every column, even one whose value is 0.
- `objective` comes from `stated_value`, which records the value, its precision and the `Sense` in which the solver
  optimised. The sense is UNKNOWN if the file does not say whether that was maximising or minimising.
"""

import re
from collections.abc import Callable, Iterator
from xml.etree import ElementTree

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.formats import read_json
from bilevel_bench.instances.files.listings import (
    Content,
    Line,
    Listing,
    Sense,
    finite_number,
    malformed_line,
    numbered_lines,
    stated_value,
)

# Index, name, value and objective coefficient or reduced cost. CBC puts two stars before a value that breaks a bound.
_CBC_LINE = re.compile(r"(?:\*\*\s*)?(?:(?P<index>\d+)\s+)?(?P<name>\S+)\s+(?P<value>\S+)(?:\s+\S+)?")
# Index, name and value. Before the value may stand a star for an integer column, or an LP's basis status: B for basic,
# and NL, NU, NF or NS for the kinds of nonbasic.
_GLPK_COLUMN = re.compile(r"\d+\s+(?P<name>\S+)\s+(?:(?:\*|B|N[LUFS])\s+)?(?P<value>\S+).*")
# Index, basis status, lower bound, upper bound, value, dual value, type and name. Status, dual and type may be absent.
_HIGHS_TABLE_ROW = re.compile(
    r"\d+\s+(?:[A-Z]{2}\s+)?\S+\s+\S+\s+(?P<value>[-+\d]\S*)\s+(?:[-+\d]\S*\s+)?(?:[A-Z][\w-]+\s+)?(?P<name>\S+)"
)
# A name and a value, followed by anything.
_NAME_THEN_VALUE = re.compile(r"(?P<name>\S+)\s+(?P<value>\S+)(?:\s.*)?")
_NAME_EQUALS_VALUE = re.compile(r"(?P<name>\S+)\s*=\s*(?P<value>\S+)")
# Gurobi's status code INFEASIBLE.
_GUROBI_INFEASIBLE = 3


def read_solver_listing(text: str) -> Listing | None:
    """Reads a file in one of the solvers' own formats. Returns None if it is in none of them.

    Args:
        text: The whole file.
    """
    for signature, read in _FORMATS:
        if re.search(signature, text, re.MULTILINE):
            return read(text)
    return None


def _text_after(pattern: str, text: str) -> str:
    """Returns the rest of the first line that begins with `pattern`, or "" if there is no such line."""
    match = re.search(rf"^[ \t]*{pattern}(.*)", text, re.MULTILINE)
    return match[1].strip() if match else ""


def _section(text: str, heading: str, end: str | None = None) -> Iterator[Line]:
    """Yields the lines that are not blank, after the first line that begins with the pattern `heading`.

    If the pattern `end` is given, the section stops before a line that begins with it, and that line must exist.
    """
    has_begun = False
    for line in numbered_lines(text):
        if not has_begun:
            has_begun = bool(re.match(heading, line.text))
        elif end and re.match(end, line.text):
            return
        elif line.text:
            yield line
    if end:
        raise InputError("the file is cut short: its list of columns is missing or does not end")


def _match_column(pattern: re.Pattern[str], line: Line) -> re.Match[str]:
    """Returns the match of a whole line that describes one column, or raises InputError."""
    match = pattern.fullmatch(line.text)
    if not match:
        raise malformed_line(line.number, line.text, "a column with its value")
    return match


def _add_column(listing: Listing, pattern: re.Pattern[str], line: Line) -> None:
    """Adds the column on a line to the listing. The pattern has the groups `name` and `value`."""
    match = _match_column(pattern, line)
    listing.add(match["name"], match["value"], f"line {line.number}")


def _require_count(count: int, announced: str) -> None:
    """Raises InputError unless the number of columns read is the number that the file's header announces."""
    if str(count) != announced:
        raise InputError(f"the file announces {announced or 'no'} columns, but lists {count}")


def _cbc(text: str) -> Listing:
    """Parses CBC's file. Its first line is, for example, "Optimal - objective value 65.23"."""
    status, _, objective = text.lstrip().partition("\n")[0].partition(" - objective value")
    if "infeasible" in status.lower():
        return Listing(Content.INFEASIBLE)
    if "no integer solution" in status or "unbounded" in status.lower():
        return Listing(Content.NOTHING)
    listing = Listing(objective=stated_value(objective, Sense.UNKNOWN))
    previous_index = -1
    for line in _section(text, ".* - objective value"):
        index = _match_column(_CBC_LINE, line)["index"]
        if index is not None:
            # With `printingOptions all` the rows come first, and the numbering starts again at the columns. So the
            # entries before such a restart are rows, and are discarded.
            if int(index) <= previous_index:
                listing.entries.clear()
            previous_index = int(index)
        _add_column(listing, _CBC_LINE, line)
    return listing


def _glpk_sense(text: str) -> Sense:
    """Returns whether a file in one of GLPK's formats says that the objective was minimised or maximised."""
    if "(MINimum)" in text:
        return Sense.MINIMIZE
    return Sense.MAXIMIZE if "(MAXimum)" in text else Sense.UNKNOWN


def _glpk_report(text: str) -> Listing:
    """Parses the file of `glpsol -o`, and HiGHS's style 3."""
    status = _text_after("Status:", text)
    # GLPK's status is "INTEGER EMPTY" for an infeasible MILP, and "INFEASIBLE (FINAL)" for an infeasible LP.
    if "EMPTY" in status or "INFEASIBLE (FINAL)" in status:
        return Listing(Content.INFEASIBLE)
    # The status "INTEGER NON-OPTIMAL" also comes with a solution, and passes this test.
    if "OPTIMAL" not in status and status != "FEASIBLE":
        return Listing(Content.NOTHING)
    # The line is, for example, "Objective:  obj = 65.23 (MAXimum)".
    objective = _text_after("Objective:", text).rpartition("=")[2].partition("(")[0]
    listing = Listing(objective=stated_value(objective, _glpk_sense(text)), lists_zeros=True)
    # The table of columns is followed by GLPK's check of integer feasibility or of the Karush-Kuhn-Tucker conditions.
    lines = _section(text, r"No\.\s+Column name", end="Integer feasibility|Karush|End of output")
    for number, line in lines:
        if line.startswith("---"):  # the rule under the table's header
            continue
        # After a long name the values follow on the next line, so this line has only the index and the name.
        continuation = ""
        if len(line.split()) == 2:
            continuation = next(lines, Line(number, "")).text
        _add_column(listing, _GLPK_COLUMN, Line(number, f"{line} {continuation}"))
    _require_count(len(listing.entries), _text_after("Columns:", text).partition(" ")[0])
    return listing


def _glpk_raw(text: str) -> Listing:
    """Parses the file of `glpsol -w`, and HiGHS's style 2. It numbers the columns, and does not name them.

    The summary line is "s KIND ROWS COLUMNS STATUS ... OBJECTIVE". The kind is mip, bas (a basic solution) or ipt (an
    interior point). The status is o (optimal), f (feasible), n (no feasible solution exists) or another letter. Each
    column has a line "j INDEX VALUE", and the line "e" ends the file.
    """
    summary = _text_after(r"s(?=\s+(?:mip|bas|ipt)\s)", text)
    kind, _row_count, column_count, status, *rest = summary.split()
    if status == "n":
        return Listing(Content.INFEASIBLE)
    if status not in ("o", "f"):
        return Listing(Content.NOTHING)
    listing = Listing(objective=stated_value(rest[-1], _glpk_sense(text)))
    # The index of VALUE among a line's words. In a basic solution the line is "j INDEX STATUS VALUE ...".
    value_position = 3 if kind == "bas" else 2
    for number, line in _section(text, r"s\s", end=r"e\b"):
        words = line.split()
        if words[0] != "j":
            continue
        column = len(listing.columns) + 1
        if len(words) <= value_position or words[1] != str(column):
            raise malformed_line(number, line, f"column {column} with its value")
        listing.columns.append(finite_number(words[value_position], f"line {number}"))
    _require_count(len(listing.columns), column_count)
    return listing


def _highs_raw(text: str) -> Listing:
    """Parses HiGHS's default style 0, and its sparse style 4."""
    if re.search(r"^[ \t]*Model status\s+Infeasible", text, re.MULTILINE):
        return Listing(Content.INFEASIBLE)
    if re.search(r"# Primal solution values\s+None", text):
        return Listing(Content.NOTHING)
    # The sparse style lists only the nonzero columns, and gives their count as a negative number or 0.
    count = _text_after("# Columns", text).partition(" ")[0]
    objective = stated_value(_text_after(r"Objective\s", text), Sense.UNKNOWN)
    listing = Listing(objective=objective, lists_zeros=not count.startswith(("-", "0")))
    for line in _section(text, "# Columns"):
        if line.text.startswith("#"):
            break
        _add_column(listing, _NAME_THEN_VALUE, line)
    _require_count(len(listing.entries), count.removeprefix("-"))
    return listing


def _highs_table(text: str) -> Listing:
    """Parses HiGHS's style 1, a table for people to read, which HiGHS calls "pretty"."""
    if _text_after("Model status:", text) == "Infeasible":
        return Listing(Content.INFEASIBLE)
    objective = _text_after("Objective value:", text)
    if objective.lstrip("+-") == "inf":  # HiGHS's value when it has no solution
        return Listing(Content.NOTHING)
    listing = Listing(lists_zeros=True)
    for line in _section(text, r"Index\s+Status", end="Rows$"):
        _add_column(listing, _HIGHS_TABLE_ROW, line)
    if objective:
        listing.objective = stated_value(objective, Sense.UNKNOWN)
    return listing


def _highs_old_raw(text: str) -> Listing:
    """Parses HiGHS's style -1. It has neither names nor an objective value."""
    # The file has the line "T Primal solution" (T for true) if it holds a solution.
    if not _text_after(r"T(?=\s+Primal solution)", text):
        return Listing(Content.NOTHING)
    listing = Listing()
    for number, line in _section(text, "Columns$", end="Rows$"):
        listing.columns.append(finite_number(line.split()[0], f"line {number}"))
    announced_count = text.split()[0]  # the file starts with the number of columns
    _require_count(len(listing.columns), announced_count)
    return listing


def _scip(text: str) -> Listing:
    """Parses the file of SCIP's command `write solution`."""
    if _text_after("solution status:", text) == "infeasible":
        return Listing(Content.INFEASIBLE)
    objective = _text_after("objective value:", text)
    if not objective:
        return Listing(Content.NOTHING)
    listing = Listing(objective=stated_value(objective, Sense.UNKNOWN))
    for line in _section(text, "objective value:"):
        _add_column(listing, _NAME_THEN_VALUE, line)
    return listing


def _cplex(text: str) -> Listing:
    """Parses CPLEX's XML: a solution (.sol), a pool of solutions, or MIP starts (.mst)."""
    # A DOCTYPE can define entities that expand to an enormous text.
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
    """Parses Gurobi's JSON solution format."""
    document = read_json(text, fields="the fields SolutionInfo and Vars")  # `fields` is for an error message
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


def _mibs(text: str) -> Listing:
    """Parses MibS's file, which lists the nonzero columns of the leader and then of the follower."""
    listing = Listing(objective=stated_value(_text_after("Cost =", text), Sense.MINIMIZE, "Cost"))
    for line in _section(text, "First stage", end="Number of problems"):
        if not line.text.startswith("Second stage"):
            _add_column(listing, _NAME_EQUALS_VALUE, line)
    return listing


# For each format, a pattern that recognises its files, and its reader. The first pattern that matches is used.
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
    (r"^[ \t]*First stage \(upper level\)", _mibs),
)
