import resource
from pathlib import Path

import pytest

from bilevel_bench.instances.truth.search import caching
from bilevel_bench.instances.truth.search.compiling import announcing_compilation, entry_point

DAMAGES = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "one bit": lambda content: content[:99] + bytes([content[99] ^ 1]) + content[100:],
}


@pytest.fixture(autouse=True)
def _two_places(tmp_path, monkeypatch):
    monkeypatch.setattr(caching, "_parent_folders", lambda: [tmp_path / "first", tmp_path / "second"])


def _twice(number):
    return 2 * number


def was_loaded():
    """As in a new process."""
    twice = entry_point(_twice)
    assert twice(21) == 42
    return bool(twice.dispatcher.stats.cache_hits)


def report():
    return "\n".join(caching.cache_report())


def test_compiling_is_announced_and_loading_is_not(capsys):
    for is_announced in (True, False):
        with announcing_compilation():
            was_loaded()
        assert capsys.readouterr().err.count("Compiling the reference search") == is_announced


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi"])
def test_a_damaged_file_is_named_and_replaced(pattern, damage):
    assert [was_loaded(), was_loaded()] == [False, True]
    [file] = Path.cwd().rglob(pattern)
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert f"{file} is damaged" in report()
    assert [was_loaded(), was_loaded(), "is damaged" in report()] == [False, True, False]


def test_the_cache_moves_on_from_a_folder_that_cannot_be_written():
    Path("first").touch()
    assert [was_loaded(), was_loaded()] == [False, True]
    assert list(Path("second").rglob("*.nbi"))
    assert "cannot be written" in report() and f"saved in {Path.cwd() / 'second'}" in report()


def test_a_full_quota_costs_only_the_compiling(monkeypatch):
    monkeypatch.setattr("sys.dont_write_bytecode", True)  # it would be cut short
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        loaded, told = [was_loaded(), was_loaded()], report()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert loaded == [False, False]
    assert str(Path.cwd() / "first") in told and "File too large" in told and "NUMBA_CACHE_DIR" in told
    assert [was_loaded(), was_loaded()] == [False, True]
