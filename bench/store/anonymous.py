"""A copy for a referee. Whatever fitted its hash is sealed anew, and whatever did not still fails it."""

import json
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from bilevel_bench.instances.errors import InputError
from bilevel_bench.store.batches import Batch, insert
from bilevel_bench.store.database import create_if_missing
from bilevel_bench.store.editing import editing
from bilevel_bench.store.evidence import Record, stored_task_id
from bilevel_bench.store.integrity import sound_sources, sound_suites
from bilevel_bench.store.pseudonyms import Pseudonyms
from bilevel_bench.store.reader import as_dicts, reading
from bilevel_bench.store.seal import label_seal, seal
from bilevel_bench.tasks.task import source_id, suite_id

# A log may name a licence's holder, and a commit or a hash of private text can be looked up.
_DROPPED = ("log", "git_revision", "task_key")


def write_anonymous(private: Path, public: Path) -> None:
    """Only rows that are already clean reach the new file, so that no trace of the others stays in it."""
    with reading(private) as connection:
        runs = as_dicts(connection.execute("FROM stored_runs ORDER BY finished_at, run_id"))
        instances = connection.execute("FROM instances").fetchall()
        suites, sources = sound_suites(connection), sound_sources(connection)
    texts = [
        run[column] or "" for run in runs for column in ("origin", "formulation", "backend", "parameters", "message")
    ]
    texts += [*suites.values(), *(text for files in sources.values() for text in files.values())]
    names = Pseudonyms([run["host"] for run in runs if run["host"]], set(texts))
    suites = {key: _suite(toml, names) for key, toml in suites.items()}
    sources = {key: {names.path(file): names.code(text) for file, text in own.items()} for key, own in sources.items()}
    ids = {key: suite_id(toml) for key, toml in suites.items()} | {key: source_id(own) for key, own in sources.items()}
    batch: Batch = {
        "stored_suites": [{"suite_id": suite_id(toml), "toml": toml} for toml in set(suites.values())],
        "stored_sources": [
            {"source_id": key, "file": file, "text": text}
            for key, files in {ids[key]: files for key, files in sources.items()}.items()
            for file, text in files.items()
        ],
        "stored_instances": [{"instance_checksum": key, "json": _instance(text, names)} for key, text in instances],
        "stored_runs": [_run(run, names, ids) for run in runs],
    }
    create_if_missing(public)
    with editing(public) as connection:
        insert(connection, batch)


def _suite(toml: str, names: Pseudonyms) -> str:
    def cleaned(value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {names.solver(name): cleaned(own, name) for name, own in value.items() if name != "description"}
        if isinstance(value, list):
            return [cleaned(own, key) for own in value]
        if not isinstance(value, str) or key in ("family", "library", "model"):
            return value
        return names.path(value) if key == "files" else names.solver(value)

    return tomli_w.dumps(cleaned(tomllib.loads(toml), ""))


def _instance(text: str, names: Pseudonyms) -> str:
    with suppress(ValueError, TypeError):
        return json.dumps((fields := json.loads(text)) | {"name": names.path(str(fields.get("name", "instance")))})
    return "{}"


def _run(run: Record, names: Pseudonyms, ids: dict[str, str | None]) -> Record:
    new = run | dict.fromkeys(_DROPPED) | {key: ids.get(run[key], run[key]) for key in ("suite_id", "source_id")}
    cleaners: dict[str, Callable[[str], str]] = {"host": names.host, "parameters": names.text}
    cleaners |= dict.fromkeys(("label", "message", "platform", "solver_version", "solver_status"), names.text)
    cleaners |= dict.fromkeys(("backend", "formulation", "settings"), names.solver)
    cleaners |= {} if run["family"] else dict.fromkeys(("origin", "instance"), names.path)
    new |= {column: clean(run[column]) for column, clean in cleaners.items() if run[column]}
    for column, hashed in (("task_id", stored_task_id), ("seal", seal), ("label_seal", label_seal)):
        with suppress(InputError):
            new[column] = hashed(new) if run[column] == hashed(run) else run[column]
    return new | {"finished_at": run["finished_at"].isoformat()}
