"""Writes a set of files into a folder, replacing the set that an earlier export wrote there.

The command `export` uses this for a suite's MILPs, and the command `report` for its tables and figures. Neither may
destroy a user's work. So a hidden file in the folder, the *ledger*, records the name and hash of each exported file. A
file is replaced by other content, or deleted, only if the ledger shows that it was exported and not edited since.
"""

import hashlib
import json
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.files.writing import as_bytes, refuse_overwriting, write_output

LEDGER = ".bilevel-bench-files"
"""The ledger's file name. Each of its lines is one `_LedgerEntry`, as a JSON list."""
# The most file names in one warning. The value is arbitrary.
_MAX_NAMES_SHOWN = 5


class _LedgerEntry(NamedTuple):
    """The record of one exported file."""

    owner: str
    """The kind of export that wrote the file, such as "report"."""
    name: str
    """The file's name within the folder."""
    sha256: str
    """The hash of the content that was written."""

    def as_line(self) -> str:
        return json.dumps(self) + "\n"


class ExportFolder:
    """One export into a folder. Call `write` for each file, and then `remove_the_rest` once.

    Args:
        folder: The folder, which is created if necessary.
        owner: The kind of export, such as "report". Several kinds can share a folder, and none deletes another's files.
        *inputs: The command's input files, which must not be overwritten.
    """

    def __init__(self, folder: Path, owner: str, *inputs: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: it is a file; name a folder to export into")
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._owner = owner
        self._inputs = inputs
        self._earlier_entries = _read_ledger(folder / LEDGER)
        self._earlier_names_and_hashes = {(entry.name, entry.sha256) for entry in self._earlier_entries}
        self._new_entries: dict[str, _LedgerEntry] = {}  # by file name
        self._backup_names: list[str] = []

    def write(self, name: str, content: str | bytes) -> None:
        """Writes one file.

        If the user has made or edited a file of that name, and its content differs from the new content, the user's
        file is first renamed to NAME.1.bak, or to the next free number.
        """
        path = self._folder / name
        refuse_overwriting(path, *self._inputs)  # raises InputError for an input file, a database or a folder
        data = as_bytes(content)
        entry = _LedgerEntry(self._owner, name, hashlib.sha256(data).hexdigest())
        self._new_entries[name] = entry
        if path.is_file() and not self._is_unedited_export(name) and _sha256(path) != entry.sha256:
            self._back_up(path)
        # The ledger is written before the file, so that the file is recorded even if this process is killed.
        with (self._folder / LEDGER).open("a", encoding="utf-8") as ledger:
            ledger.write(entry.as_line())
        write_output(data, path)

    def remove_the_rest(self) -> None:
        """Deletes the files of this owner's earlier exports that were not written again, and rewrites the ledger.

        A file that the user has edited is kept. One warning names such files, and another names the backups that
        `write` made.
        """
        current_entries = {entry for entry in self._earlier_entries if entry.owner != self._owner}
        current_entries.update(self._new_entries.values())
        stale_names = {entry.name for entry in self._earlier_entries} - {entry.name for entry in current_entries}
        edited_names = []
        for name in sorted(stale_names):
            if self._is_unedited_export(name):
                (self._folder / name).unlink()
            elif (self._folder / name).is_file():
                edited_names.append(name)
        write_output("".join(entry.as_line() for entry in sorted(current_entries)), self._folder / LEDGER)
        self._warn("these are from an earlier export, but stay because they were edited", edited_names)
        # The new names of the renamed files, such as table.tex.1.bak, complete this sentence.
        backup_message = "files that were edited, or are not known to be ours, were in the way and are now"
        self._warn(backup_message, self._backup_names)

    def _is_unedited_export(self, name: str) -> bool:
        """Returns whether the file exists with exactly the content that an earlier export gave it."""
        path = self._folder / name
        return path.is_file() and (name, _sha256(path)) in self._earlier_names_and_hashes

    def _back_up(self, path: Path) -> None:
        """Renames the file to the first free name of NAME.1.bak, NAME.2.bak and so on."""
        number = 1
        while path.with_name(f"{path.name}.{number}.bak").exists():
            number += 1
        backup = path.rename(path.with_name(f"{path.name}.{number}.bak"))
        self._backup_names.append(backup.name)

    def _warn(self, message: str, names: list[str]) -> None:
        """Issues the message followed by the file names, if there are any."""
        if not names:
            return
        shown = ", ".join(names[:_MAX_NAMES_SHOWN])
        if len(names) > _MAX_NAMES_SHOWN:
            shown += f" and {len(names) - _MAX_NAMES_SHOWN} more"
        warnings.warn(f"{self._folder}: {message}: {shown}", InputWarning, stacklevel=3)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_ledger(ledger: Path) -> set[_LedgerEntry]:
    """Returns the ledger's entries. A line is ignored if it is damaged, or names a file outside the folder."""
    entries: set[_LedgerEntry] = set()
    if not ledger.is_file():
        return entries
    for line in ledger.read_bytes().splitlines():
        with suppress(ValueError, TypeError):
            owner, name, sha256 = map(str, json.loads(line))
            if Path(name).name == name:
                entries.add(_LedgerEntry(owner, name, sha256))
    return entries
