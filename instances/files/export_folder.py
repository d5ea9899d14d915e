"""A folder that is exported into again and again. Only what we wrote, and nobody has changed, is ever removed."""

import hashlib
import json
import warnings
from contextlib import suppress
from itertools import count
from pathlib import Path

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.files.writing import refuse_overwriting, write_output

LEDGER = ".bilevel-bench-files"

_Entry = tuple[str, str, str]
"""Whose file it is, its name and its hash."""


class OwnFiles:
    """`owner` names the kind of export, so that several kinds can share a folder."""

    def __init__(self, folder: Path, owner: str, *inputs: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: it is a file; name a folder to export into")
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._owner, self._inputs = folder, owner, inputs
        self._before, self._now = _read(folder / LEDGER), dict[str, str]()
        self._hashes = {entry[1:] for entry in self._before}
        self._moved: list[str] = []

    def write(self, name: str, content: str | bytes) -> None:
        data, path = content.encode(errors="replace") if isinstance(content, str) else content, self._folder / name
        refuse_overwriting(path, *self._inputs)
        self._now[name] = hashlib.sha256(data).hexdigest()
        if path.is_file() and not self._is_ours(name) and _hash(path) != self._now[name]:
            backups = (path.with_name(f"{name}.{number}.bak") for number in count(1))
            self._moved.append(path.rename(next(backup for backup in backups if not backup.exists())).name)
        # First, so that a file is known to be ours even if this export is killed.
        with (self._folder / LEDGER).open("a", encoding="utf-8") as ledger:
            ledger.write(_line((self._owner, name, self._now[name])))
        write_output(data, path)

    def remove_the_rest(self) -> None:
        others = {entry for entry in self._before if entry[0] != self._owner}
        edited = []
        for name in sorted({name for _, name, _ in self._before} - {name for _, name, _ in others} - set(self._now)):
            if self._is_ours(name):
                (self._folder / name).unlink()
            elif (self._folder / name).is_file():
                edited.append(name)
        entries = others | {(self._owner, *entry) for entry in self._now.items()}
        write_output("".join(map(_line, sorted(entries))), self._folder / LEDGER)
        self._warn("these are from an earlier export, but stay because they were edited", edited)
        self._warn("files that were edited, or are not known to be ours, were in the way and are now", self._moved)

    def _is_ours(self, name: str) -> bool:
        return (path := self._folder / name).is_file() and (name, _hash(path)) in self._hashes

    def _warn(self, text: str, names: list[str]) -> None:
        if names:
            listed = ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
            warnings.warn(f"{self._folder}: {text}: {listed}", InputWarning, stacklevel=3)


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _line(entry: _Entry) -> str:
    return json.dumps(entry) + "\n"


def _read(ledger: Path) -> set[_Entry]:
    """A line that is damaged, or that points outside the folder, claims nothing."""
    entries = set()
    for line in ledger.read_bytes().splitlines() if ledger.is_file() else ():
        with suppress(ValueError, TypeError):
            owner, name, digest = map(str, json.loads(line))
            if Path(name).name == name:
                entries.add((owner, name, digest))
    return entries
