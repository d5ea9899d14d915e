"""Runs that are not stored yet, with the suite, instances and sources that they refer to."""

from collections.abc import Collection
from typing import Any

from bilevel_bench.instances.files.formats import instance_json
from bilevel_bench.instances.instance import Instance
from bilevel_bench.store.batches import Batch, source_rows
from bilevel_bench.store.database import Connection
from bilevel_bench.store.storable import storable_sources
from bilevel_bench.tasks.task import Task, source_id, suite_id


class Outbox:
    """Each stands alone, since it may end up in another file than the one before."""

    def __init__(self, suite_toml: str) -> None:
        self.runs: list[dict[str, Any]] = []
        self.instances: dict[str, Instance] = {}
        self._sources: dict[str, dict[str, str]] = {}
        self._suite_toml = suite_toml

    def __bool__(self) -> bool:
        return bool(self.runs or self.instances)

    def add_instance(self, task: Task) -> None:
        """A generated instance needs no copy, since its recipe gives the same numbers for ever."""
        if isinstance(task.source, Instance):
            self.instances.setdefault(task.source.checksum, task.source)

    def add_sources(self, task: Task) -> None:
        if key := source_id(sources := storable_sources(task.solver.sources)):
            self._sources[key] = sources

    def batch(self, known: Collection[str]) -> Batch:
        """Returns the rows to store, without the `known` instances, which are costly to write out."""
        return {
            "stored_suites": [{"suite_id": suite_id(self._suite_toml), "toml": self._suite_toml}],
            "stored_instances": [
                {"instance_checksum": checksum, "json": instance_json(self.instances[checksum])}
                for checksum in self.instances.keys() - known
            ],
            "stored_sources": [row for sources in self._sources.values() for row in source_rows(sources)],
            # Last, so that the complete runs of a pending file that is cut off still have all that they refer to.
            "stored_runs": self.runs,
        }


def stored_checksums(connection: Connection) -> set[str]:
    return {checksum for (checksum,) in connection.execute("SELECT instance_checksum FROM stored_instances").fetchall()}
