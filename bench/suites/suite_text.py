"""Finds the TOML text of a suite, in a file or among the built-in suites, and parses it.

`Suite.load` reads suites with these functions. `export` uses `is_suite` to tell a suite from an instance file.
"""

import re
import warnings
from contextlib import suppress
from importlib import resources
from pathlib import Path

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.formats import looks_like_toml_instance
from bilevel_bench.instances.files.text import decode, read_bytes
from bilevel_bench.instances.limits import MAX_INSTANCE_BYTES

# A larger file is refused unread. The limit is arbitrary, and a thousand times the size of any built-in suite.
_MAX_SUITE_BYTES = 2**20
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

    A suite is a file with the key `instances`, the name of a built-in suite, or a path that ends in .toml unless the
    file has a field of an instance.
    """
    is_toml = path.suffix.lower() == ".toml"
    if not path.is_file():
        return is_toml or built_in_suite(path) is not None
    # Errors and warnings about the file are left to the code that then loads it.
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        text = decode(read_bytes(path, MAX_INSTANCE_BYTES if is_toml else _MAX_SUITE_BYTES))
        return _INSTANCES_KEY.search(text) is not None or (is_toml and not looks_like_toml_instance(text))
    return is_toml
