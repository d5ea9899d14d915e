import json
import resource
from pathlib import Path

import pytest

from bilevel_bench.instances.files.temporary import temporary_folder

from helpers import CASES, cli, error_line
from stored import DB, row, store


def with_room_for(size):
    Path("small").mkdir()
    return {
        # Python would leave its bytecode files cut short.
        "env": {"TMPDIR": str(Path("small").absolute()), "PYTHONDONTWRITEBYTECODE": "1"},
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
    }


@pytest.mark.wide
@pytest.mark.parametrize("command", [("audit", "--db"), ("labels", "merge")])
def test_a_copy_without_room_names_the_folder_and_the_remedy(command):
    store([row()])
    line = error_line(*command, DB, **with_room_for(1000))
    assert f"temporary folder {Path.cwd()}/small has no room for a copy of {DB} (File too large)" in line
    assert "TMPDIR" in line and not list(Path("small").iterdir())


@pytest.mark.wide
@pytest.mark.parametrize("backend", ["cplex", "highs", "reference"])
def test_a_log_without_room_costs_no_answer(backend):
    done = cli("solve", CASES / "paper-size.json", "--backend", backend, "--log", "--json", **with_room_for(20))
    assert json.loads(done.stdout)["status"] == "optimal"
    assert "Warning: the log is cut off: the temporary folder" in done.stderr


def test_another_full_disk_is_not_blamed_on_it():
    with pytest.raises(OSError, match="No space"), temporary_folder("a copy"):
        raise OSError(28, "No space left on device", "results.duckdb")
