"""Finds the TOML text of a suite, in a file or among the built-in suites, and parses it.

`Suite.load` reads suites with these functions. `export` uses `is_suite` to tell a suite from an instance file.
"""

import re
import tomllib
import warnings
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.lenient_parsing import TOML, parse_leniently
from bilevel_bench.instances.files.text import decode, read_bytes

# A larger file is refused unread. The limit is arbitrary, and a thousand times the size of any built-in suite.
_MAX_SUITE_BYTES = 2**20
# The most dots in a key such as `mip.limits.nodes`. tomllib takes time and memory quadratic in that number.
_MAX_KEY_DEPTH = 50
# Matches a line that starts with `[[instances]]`, `[instances]` or `instances =`.
_INSTANCES_KEY = re.compile(r"^[ \t]*(\[+[ \t]*instances[ \t]*\]|instances[ \t]*=)", re.MULTILINE)


def built_in_suites() -> dict[str, str]:
    """Returns the TOML text of each built-in suite, by the suite's name."""
    files = [file for file in resources.files(__package__).iterdir() if file.name.endswith(".toml")]
    files.sort(key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file.read_text(encoding="utf-8") for file in files}


def built_in_suite(name: str | Path) -> str | None:
    """Returns the TOML text of the built-in suite with this name in any letter case, or None if there is none."""
    return built_in_suites().get(str(name).strip().lower())


def read_suite_file(path: Path) -> str:
    """Returns the text of a suite file."""
    return decode(read_bytes(path, _MAX_SUITE_BYTES))


def is_suite(path: Path) -> bool:
    """Returns whether `path` means a suite, and not an instance.

    A suite is a path that ends in .toml, any other file with the key `instances`, or the name of a built-in suite.
    """
    if path.suffix.lower() == ".toml":
        return True
    if not path.is_file():
        return built_in_suite(path) is not None
    # Errors and warnings about the file are left to the code that then loads it.
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        return _INSTANCES_KEY.search(read_suite_file(path)) is not None
    return False


def parse_suite(text: str) -> dict[str, Any]:
    """Returns a suite's TOML as plain dictionaries and lists. Raises InputError if the text cannot be parsed."""
    too_deep = "the TOML is nested too deeply"
    if any(_has_too_deep_a_key(line) for line in text.splitlines()):
        raise InputError(too_deep)
    try:
        # `parse_leniently` skips invisible characters and Markdown code fences, with a warning.
        return dict(parse_leniently(text, TOML, tomllib.loads))
    except RecursionError:
        raise InputError(too_deep) from None


def _has_too_deep_a_key(line: str) -> bool:
    """Returns whether a line is a `key = value` or a `[table]` whose name has too many dots."""
    if "=" not in line and not line.lstrip().startswith("["):
        return False
    key = line.partition("=")[0]
    # A line with commas is a list of numbers such as `[0.1, 0.2]`, whose dots are decimal points.
    return key.count(".") > _MAX_KEY_DEPTH and "," not in key
