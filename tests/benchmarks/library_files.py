"""Reads and writes the library's files in the source tree."""

import tomllib

import tomli_w

from helpers import TESTS

HEADER = "# The benchmark library, version {}; see docs/library.md. Only answers and proofs may improve.\n\n"


def path_of(version):
    return TESTS.parent / "instances" / "library" / f"version{version}.toml"


def read(version):
    return tomllib.loads(path_of(version).read_text())


def write(entries, version, path=None):
    def line(key, value):
        if isinstance(value, dict):
            return f"{key} = {{ {', '.join(line(*item).strip() for item in value.items())} }}\n"
        return tomli_w.dumps({key: value})

    tables = (
        f"[{name}]\n" + "".join(line(key, value) for key, value in entry.items() if value not in (None, {}))
        for name, entry in sorted(entries.items())
    )
    (path or path_of(version)).write_text(HEADER.format(version) + "\n".join(tables))


def bits(x):
    """Returns a leader as text, such as "0110", or None for None."""
    return x and "".join(f"{entry:.0f}" for entry in x)


def two_digits(seconds):
    """Returns a time with two significant digits, and at least 0.01."""
    return max(float(f"{seconds:.2g}"), 0.01)
