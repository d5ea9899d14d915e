import os
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from forking import fork_servers, fork_workers

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start hundreds of interpreters, and each would compile the project again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
pytest.register_assert_rewrite("helpers", "stored")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

FOLDERS_THAT_NEED_THE_COMPILED_REFERENCE = ("backends", "judging", "formulations", "modelling", "truth", "search")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # the processes of a parallel run share the servers of the main one
        servers = ExitStack()
        config.add_cleanup(servers.close)
        servers.enter_context(fork_servers())
    fork_workers()


def pytest_sessionstart(session):
    """In a parallel run, compiles the reference once in the background. Otherwise each worker would compile it."""
    if getattr(session.config.option, "numprocesses", None):
        code = "from bilevel_bench.instances.truth.search.branch_and_bound import compile_search; compile_search()"
        compiler = subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL)
        session.config.add_cleanup(compiler.wait)
        session.config.add_cleanup(compiler.kill)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    leave_most_sampled_cases_to_the_wide_run(items)
    # A test that needs the reference before its background compilation has ended would compile it a second time.
    items.sort(key=lambda item: item.path.parent.name in FOLDERS_THAT_NEED_THE_COMPILED_REFERENCE)


def leave_most_sampled_cases_to_the_wide_run(items):
    """Marks all cases of a `sampled` test as `wide`, except the first and the middle one."""
    cases_by_test = defaultdict(list)
    for item in items:
        if item.get_closest_marker("sampled") and not item.get_closest_marker("wide"):
            cases_by_test[item.path, item.originalname].append(item)
    for cases in cases_by_test.values():
        for number, case in enumerate(cases):
            if number not in (0, len(cases) // 2):
                case.add_marker(pytest.mark.wide)


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="Run every combination of parts on every case.")
