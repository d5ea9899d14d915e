"""Describes the machine and the software of a solve, for the run's columns.

`solving.py` calls it in the worker, because on a cluster the worker's machine is not the runner's.
"""

import os
import platform
import subprocess
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path

from bilevel_bench.tasks.result import Provenance
from bilevel_bench.user_code.user_files import UserFiles

# If git or sysctl takes longer, its answer counts as unknown.
_COMMAND_SECONDS = 5


def usable_cores() -> int:
    """Returns the number of cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@lru_cache(maxsize=64)
def provenance(files: UserFiles | None) -> Provenance:
    """Returns the run's columns on the machine and the software, except for the solver's version.

    `files` are those of a user's formulation or backend, if the task has one. The stored git revision is that of the
    repository with the user's main file, or with bilevel-bench itself if `files` is None (see `_git_revision`).
    """
    return Provenance(
        bench_version=version("bilevel-bench"),
        libraries=", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "highspy")),
        python=platform.python_version(),
        platform=f"{platform.system()} {platform.release()} {platform.machine()}",
        host=platform.node(),
        cpu=_processor_model(),
        cores=usable_cores(),
        git_revision=_git_revision(Path(files.main.path if files else __file__)),
    )


def _processor_model() -> str:
    """Returns the processor's name as Linux or macOS gives it, or else the machine's architecture."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    linux_names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(linux_names, "") or _output_of("sysctl", "-n", "machdep.cpu.brand_string") or platform.machine()


def _git_revision(code: Path) -> str | None:
    """Returns the commit of the repository that tracks the file `code`, or else of the working folder's repository.

    It ends in "-dirty" if there are uncommitted changes. Outside any repository it is None.
    """
    is_tracked = bool(_output_of("git", "-C", str(code.parent), "ls-files", "--", code.name))
    folder = str(code.parent) if is_tracked else "."
    # Excluding all tags makes git print the commit's hash.
    commit = _output_of("git", "-C", folder, "describe", "--always", "--abbrev=12", "--exclude=*")
    # `describe --dirty` would write git's index, and on a full disk could leave the user's repository locked.
    changes = _output_of("git", "--no-optional-locks", "-C", folder, "status", "--porcelain", "--untracked-files=no")
    return f"{commit}-dirty" if commit and changes else commit


def _output_of(*command: str) -> str | None:
    """Returns what the command prints, or None if it fails."""
    try:
        finished = subprocess.run(command, capture_output=True, text=True, timeout=_COMMAND_SECONDS, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return finished.stdout.strip()
