"""Instance files. The format is recognised by content, whatever the file is called."""

import json
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_bench.instances.errors import InputError, naming
from bilevel_bench.instances.files.knapsack import MismatchError, read_knapsack
from bilevel_bench.instances.files.lenient_parsing import JSON, looks_like_json, parsed
from bilevel_bench.instances.files.npz_and_mat import mat_content, npz_content, read_mat, read_npz
from bilevel_bench.instances.files.text import decode, read_bytes
from bilevel_bench.instances.files.writing import format_for
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.limits import MAX_INSTANCE_BYTES, check_count


def load_instance(path: str | PathLike[str]) -> Instance:
    """Read a JSON, NumPy .npz, MATLAB .mat or Billionnet-Soutif knapsack file."""
    file = Path(path)
    with naming(file):
        fields = _read_fields(read_bytes(file, MAX_INSTANCE_BYTES))
        if fields.get("name") in (None, ""):
            fields["name"] = file.stem
        return Instance.from_fields(fields)


def instance_json(instance: Instance) -> str:
    lines = [f'"{key}": {json.dumps(np.asarray(value).tolist())}' for key, value in instance.fields().items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def instance_from_json(text: str) -> Instance:
    return Instance.from_fields(read_json(text))


def instance_file(instance: Instance, path: Path | None) -> bytes:
    """What a file of this name should hold."""
    kind = format_for(path, {".json": "JSON", ".npz": "npz", ".mat": "mat"})
    if kind == "JSON":
        return instance_json(instance).encode()
    return (npz_content if kind == "npz" else mat_content)(instance)


def save_instance(instance: Instance, path: str | PathLike[str]) -> None:
    """Write JSON, .npz or .mat, as the name says. Each reads back to exactly the same numbers."""
    Path(path).write_bytes(instance_file(instance, Path(path)))


def _read_fields(content: bytes) -> dict[str, Any]:
    if content.startswith(b"PK\x03\x04"):
        return read_npz(content)
    if content.startswith(b"MATLAB") and content[126:128] in (b"IM", b"MI"):
        return read_mat(content)
    text = decode(content)
    if not text.strip():
        raise InputError("the file is empty")
    if looks_like_json(text):
        return read_json(text)
    try:
        return read_knapsack(text)
    except MismatchError as error:
        raise InputError(
            "not an instance in a format that we read: JSON, NumPy .npz, MATLAB .mat (-v7), or the quadratic "
            f"knapsack text of Billionnet and Soutif. As the last, it stops matching: {error}"
        ) from None


def read_json(text: str, fields: str = "the fields D, rho, q, a, c and alpha") -> dict[str, Any]:
    check_count(text.count(","), "the file")
    try:
        document = parsed(text, JSON, partial(json.loads, object_pairs_hook=_without_repeats, parse_int=float))
    except RecursionError:
        raise InputError("the JSON is nested too deeply; no field needs more than 3 levels") from None
    if not isinstance(document, dict):
        raise InputError(f"the JSON must be one object with {fields}")
    if isinstance(name := document.get("name"), float):
        document["name"] = f"{name:.15g}"
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"field {key!r} is given twice")
        fields[key] = value
    return fields
