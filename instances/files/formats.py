"""Loads and saves instances. docs/files.md describes the formats.

This module chooses the format, and handles JSON and TOML. The modules `npz_and_mat` and `knapsack` handle the other
formats. Each reader returns the *fields*, a dictionary of the arguments of `Instance`, which then validates them.

In the examples, `bb` is the package, as after `import bilevel_bench as bb`.
"""

import json
import re
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_bench.instances.argument_kinds import PATH, Kind
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, naming_file_in_messages
from bilevel_bench.instances.files.binary import is_zip
from bilevel_bench.instances.files.knapsack import MismatchError, read_knapsack
from bilevel_bench.instances.files.lenient_parsing import JSON, looks_like_json, parse_leniently, parse_toml
from bilevel_bench.instances.files.npz_and_mat import is_mat, mat_content, npz_content, read_mat, read_npz
from bilevel_bench.instances.files.table_fields import TABLE_NAME, with_tables
from bilevel_bench.instances.files.text import decode, read_bytes
from bilevel_bench.instances.files.writing import format_for
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.limits import MAX_INSTANCE_BYTES, check_count

# Matches a line of TOML that sets one of the fields that most instances have, and that no suite has at its top.
_TOML_FIELD = re.compile(r"""^[^\w\n#]*?(?:D|profit|a|c)[^\w\n]*?=""", re.MULTILINE)
_INSTANCE = Kind("an Instance", lambda value: isinstance(value, Instance))


def load_instance(path: str | PathLike[str]) -> Instance:
    """Reads an instance from a file.

    Args:
        path: A TOML, JSON, NumPy .npz, MATLAB .mat or Billionnet-Soutif knapsack file. The format is recognised by
            the content, whatever the extension. A field of a TOML or JSON file may name a CSV, TSV or .xlsx table.

    Returns:
        The instance. If the file gives no name, the instance has the file's name without its extension.

    Raises:
        InputError: If the file cannot be read or holds no valid instance. The message names the file and the cause.

    Example:
        >>> bb.save_instance(bb.generate(n1=4), "small.json")
        >>> bb.load_instance("small.json")
        Instance('paper-4x10-K10-m5-s0', n1=4, n2=10, K=10, m2=5)
    """
    PATH.require("path", path)
    file = Path(path)
    with naming_file_in_messages(file):
        fields = with_tables(_read_fields(file), file.parent)
        if fields.get("name") in (None, ""):
            fields["name"] = file.stem
        return Instance.from_fields(fields)


def save_instance(instance: Instance, path: str | PathLike[str]) -> None:
    """Writes an instance to a file, from which `load_instance` reads exactly the same numbers.

    Args:
        instance: The instance to write.
        path: The file, which is replaced if it exists. The extension .json, .npz or .mat chooses the format. Any other
            extension gives JSON, with a warning.

    Raises:
        InputError: If the path is a folder or a results database.

    Example:
        >>> instance = bb.generate(n1=4)
        >>> bb.save_instance(instance, "small.npz")
        >>> bb.load_instance("small.npz").checksum == instance.checksum
        True
    """
    _INSTANCE.require("instance", instance)
    PATH.require("path", path)
    Path(path).write_bytes(instance_file(instance, Path(path)))


def instance_file(instance: Instance, path: Path | None) -> bytes:
    """Returns the content of an instance file, in the format of the path's extension. The default is JSON."""
    # `format_for` takes the first format as the default, and refuses a path that is a folder or a database.
    format_name = format_for(path, {".json": "JSON", ".npz": "npz", ".mat": "mat"})
    if format_name == "npz":
        return npz_content(instance)
    if format_name == "mat":
        return mat_content(instance)
    return instance_json(instance).encode()


def instance_json(instance: Instance) -> str:
    """Returns the instance as JSON, with one field on each line."""
    lines = [f'"{key}": {_field_json(value)}' for key, value in instance.fields().items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _field_json(value: Array | float | str | tuple[str, ...]) -> str:
    if not isinstance(value, np.ndarray):
        return json.dumps(value)
    from pydantic_core import to_json  # slow to import, and needed only for writing

    # pydantic writes floats four times as fast as `json`, and also with the fewest digits that read back exactly.
    return to_json(value.tolist()).replace(b",", b", ").decode()


def instance_from_json(text: str) -> Instance:
    """Returns the instance in a JSON text. This is the inverse of `instance_json`."""
    return Instance.from_fields(read_json(text))


def read_json(text: str, fields: str = "the fields D, a, c and alpha") -> dict[str, Any]:
    """Returns the JSON object in an instance or solution file, with all numbers as floats. Raises InputError.

    Args:
        text: The whole file.
        fields: What the object should contain, for the message if the text is not an object.
    """
    # There is about one comma for each number, so the size can be checked before parsing.
    check_count(text.count(","), "the file")
    strict_parser = partial(json.loads, object_pairs_hook=_dict_of_unique_keys, parse_int=float)
    try:
        # This also accepts comments and invisible characters, with a warning.
        document = parse_leniently(text, JSON, strict_parser)
    except RecursionError:
        raise InputError("the JSON is nested too deeply; no field needs more than 3 levels") from None
    if not isinstance(document, dict):
        raise InputError(f"the JSON must be one object with {fields}")
    # The name 7, written without quotes, should become "7" and not "7.0".
    name = document.get("name")
    if isinstance(name, float):
        document["name"] = f"{name:.15g}"
    return document


def looks_like_toml_instance(text: str) -> bool:
    """Returns whether a line of the text sets a field of an instance, as in `a = "costs.csv"`."""
    return _TOML_FIELD.search(text) is not None


def _read_fields(file: Path) -> dict[str, Any]:
    """Returns the fields in a file, whichever format it has."""
    content = read_bytes(file, MAX_INSTANCE_BYTES)
    try:
        return _fields_in(content, is_named_toml=file.suffix.lower() == ".toml")
    except InputError:
        # A .txt file may be a faulty knapsack file, whose own message is more useful.
        if file.suffix.lower() == ".txt" or not TABLE_NAME.fullmatch(file.name):
            raise
        raise InputError(
            f'a table alone is no instance; name it in a TOML file, with lines such as a = "{file.name}", '
            "profit = [3, 5], c = 100 and alpha = 0.1"
        ) from None


def _fields_in(content: bytes, is_named_toml: bool) -> dict[str, Any]:
    """Returns the fields in a file's content. `is_named_toml` says whether the file's extension is .toml."""
    if is_zip(content):
        return read_npz(content)
    if is_mat(content):
        return read_mat(content)
    text = decode(content)
    if not text.strip():
        raise InputError("the file is empty")
    if looks_like_json(text):
        return read_json(text)
    if is_named_toml or looks_like_toml_instance(text):
        check_count(text.count(","), "the file")
        return parse_toml(text)
    try:
        return read_knapsack(text)
    except MismatchError as error:
        # The knapsack format is tried last. The error names the first line of the text that does not fit it.
        raise InputError(
            "not an instance in a format that we read: TOML, JSON, NumPy .npz, MATLAB .mat (-v7), or the quadratic "
            f"knapsack text of Billionnet and Soutif. As the last, it stops matching: {error}"
        ) from None


def _dict_of_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Returns the pairs as a dictionary, and refuses a repeated key, of which `json` would silently keep the last."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"field {key!r} is given twice")
        fields[key] = value
    return fields
