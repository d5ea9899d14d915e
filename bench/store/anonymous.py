"""Writes a copy of a database for a blind review, for `labels merge --anonymous`.

No text is searched for names, since no search finds them all. Instead, a text is kept only if bilevel-bench or a
built-in solver wrote it. Any other text is left out, or is numbered: replaced by a pseudonym such as machine-2
(`pseudonyms.py`). Labels and the names of plug-ins, arguments and parameters are kept, because commands refer to them.
The exception is a label of the form LABEL@FILE, in which FILE is numbered.
"""

import builtins
import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bilevel_bench.backends.registry import BUILT_IN_BACKENDS
from bilevel_bench.instances.errors import InputError
from bilevel_bench.store.anonymous_suites import AnonymousSuites
from bilevel_bench.store.batches import Batch, insert, source_rows
from bilevel_bench.store.database import create_if_missing
from bilevel_bench.store.editing import editing
from bilevel_bench.store.integrity import sound_sources, sound_suites
from bilevel_bench.store.pseudonyms import Pseudonyms
from bilevel_bench.store.reader import as_dicts, reading
from bilevel_bench.store.run_hashes import label_seal, seal
from bilevel_bench.store.stored_runs import Record, stored_task_id
from bilevel_bench.tasks.task import source_id, suite_id

KEPT_COLUMNS = {
    *("model", "ambiguity", "status", "confirmed_by", "reference_status", "family", "native", "rewritten"),
    *("library_problem", "library_class", "library_status", "bench_version", "libraries", "python", "cpu"),
    *("run_id", "problem_id", "instance_checksum", "fingerprint", "task_id", "seal", "label_seal"),
    *("test_recipe", "test_checksum"),
}
"""The text columns that are copied unchanged. They hold only our own words, hashes, versions and the processor."""
# These become NULL. A log may name a licence's holder, and a git commit can be looked up. A task_key is a hash of names
# and paths, among other things, so someone could test guesses of them against it. The items' names are the
# user's own words.
DROPPED_COLUMNS = {"log", "git_revision", "task_key", "item_names"}

_WITHHELD = "withheld"
# A user's own exception class could have any name, so only these names of errors are kept.
_ERROR_TYPES = {
    *(name for name, value in vars(builtins).items() if isinstance(value, type) and issubclass(value, BaseException)),
    *("InputError", "BuildError", "MissingBoundError", "TooLargeError", "UndecidedError"),
    *("CalledProcessError", "TimeoutExpired", "JSONDecodeError", "LinAlgError", "CplexSolverError"),
}


def write_anonymous(private: Path, public: Path) -> Pseudonyms:
    """Writes the runs of `private` to the new database `public`, and returns the pseudonyms that it used.

    The rows are made anonymous in memory and only then inserted, since text that is overwritten in a file can remain
    in it. Runs, suites and source files are stored with hashes of their content. A row that matched its hash gets a new
    hash that matches. A row that did not match was edited, and it still fails the audit in the copy.
    """
    with reading(private) as connection:
        runs = as_dicts(connection.execute("FROM stored_runs ORDER BY finished_at, run_id"))
        instances = connection.execute("FROM instances").fetchall()
        # The two `sound_` functions leave out every suite and every set of source files that does not match its hash.
        private_suites = sound_suites(connection)
        # Each set of source files is replaced by one file, "withheld", that states the hash of the original set.
        sources = {key: {_WITHHELD: f"The source_id of the code was {key}."} for key in sound_sources(connection)}
    pseudonyms = Pseudonyms()
    # A run has no family if its instance came from a file. Its origin is then the file's path.
    file_origins = [run["origin"] for run in runs if run["origin"] is not None and not run["family"]]
    suites = AnonymousSuites(private_suites, file_origins, pseudonyms)
    texts = suites.texts()
    # The new suite_id or source_id, by the old one.
    new_ids: dict[str, str | None] = {key: suite_id(toml) for key, toml in texts.items()}
    new_ids |= {key: source_id(files) for key, files in sources.items()}
    batch: Batch = {
        "stored_suites": [{"suite_id": suite_id(toml), "toml": toml} for toml in set(texts.values())],
        "stored_sources": [row for files in sources.values() for row in source_rows(files)],
        "stored_instances": [{"instance_checksum": key, "json": _numbers_only(text)} for key, text in instances],
        "stored_runs": [_with_new_hashes(_anonymous_run(run, pseudonyms, suites, new_ids), run) for run in runs],
    }
    create_if_missing(public)
    with editing(public) as connection:
        insert(connection, batch)
    return pseudonyms


def _anonymous_run(
    run: Record, pseudonyms: Pseudonyms, suites: AnonymousSuites, new_ids: dict[str, str | None]
) -> Record:
    """Returns the run with each text replaced. A text column that has no rule here is numbered."""
    rules: dict[str, Callable[[str], str | None]] = {
        "label": pseudonyms.label,
        "backend": pseudonyms.solver,
        "formulation": pseudonyms.solver,
        "settings": pseudonyms.settings,
        "parameters": pseudonyms.parameters,
        "origin": suites.origin,
        "message": _error_type,
        "platform": _without_kernel_release,
        "host": lambda host: pseudonyms.numbered("machine", host),
        "suite_id": lambda key: new_ids.get(key, key),
        "source_id": lambda key: new_ids.get(key, key),
    }
    kept = set(KEPT_COLUMNS)
    if run["family"]:  # the instance was generated, so its name and origin are ours
        kept |= {"instance", "origin"}
    backend_without_arguments = run["backend"].partition("(")[0]
    if backend_without_arguments in BUILT_IN_BACKENDS:
        kept |= {"solver_version", "solver_status"}
    anonymous = run | dict.fromkeys(DROPPED_COLUMNS)
    for column, value in anonymous.items():
        if isinstance(value, str) and column not in kept:
            anonymous[column] = rules[column](value) if column in rules else pseudonyms.numbered(column, value)
    return anonymous


def _with_new_hashes(anonymous: Record, run: Record) -> Record:
    """Returns the anonymous run, ready to be inserted, with new hashes.

    A hash is computed anew only if it was correct in the original `run`. Otherwise the old value stays.
    """
    row = dict(anonymous)
    # The task_id comes first, because both seals depend on it.
    for column, compute_hash in (("task_id", stored_task_id), ("seal", seal), ("label_seal", label_seal)):
        with suppress(InputError):  # an edited run may have no valid model, and then no task_id
            if run[column] == compute_hash(run):
                row[column] = compute_hash(row)
    row["finished_at"] = run["finished_at"].isoformat()
    return row


def _error_type(message: str) -> str:
    """Returns the first known type of exception that the message names, or else "withheld"."""
    before_colons: list[str] = re.findall(r"\b(\w+):", message)
    return next((word for word in before_colons if word in _ERROR_TYPES), _WITHHELD)


def _without_kernel_release(platform: str) -> str:
    """Returns the system and the architecture. The release between them is dropped, since it can hold a name."""
    system, _, rest = platform.partition(" ")
    return f"{system} {rest.rpartition(' ')[2]}".strip()


def _numbers_only(instance_json: str) -> str:
    """Returns a stored instance without the fields that hold text, such as its name."""
    try:
        fields = dict(json.loads(instance_json))
    except (ValueError, TypeError):
        return "{}"
    # In JSON, only a value that contains text has a quotation mark.
    return json.dumps({key: value for key, value in fields.items() if '"' not in json.dumps(value)})
