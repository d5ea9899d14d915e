"""Where and with what a solve ran. Captured in the worker that runs it."""

import os
import platform
import subprocess
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path

from bilevel_bench.tasks.result import Provenance
from bilevel_bench.user_code.user_files import UserFiles


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@lru_cache(maxsize=64)
def provenance(files: UserFiles | None) -> Provenance:
    return Provenance(
        bench_version=version("bilevel-bench"),
        libraries=", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "highspy")),
        python=platform.python_version(),
        platform=f"{platform.system()} {platform.release()} {platform.machine()}",
        host=platform.node(),
        cpu=_cpu(),
        cores=usable_cores(),
        git_revision=_git_revision(Path(files.main.path if files else __file__)),
    )


def _cpu() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    named = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(named, "") or _output("sysctl", "-n", "machdep.cpu.brand_string") or platform.machine()


def _git_revision(code: Path) -> str | None:
    """Of the repository that tracks the user's code, or else of the working folder."""
    tracked = _output("git", "-C", str(code.parent), "ls-files", "--", code.name)
    folder = str(code.parent) if tracked else "."
    return _output("git", "-C", folder, "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*")


def _output(*command: str) -> str | None:
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=5, check=True).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return None
