import gzip
import hashlib
import json
from pathlib import Path

import pytest
from hypothesis import given

from bilevel_bench import InputWarning, generate, load_instance, save_instance
from bilevel_bench.instances.files.export_folder import LEDGER, ExportFolder
from bilevel_bench.instances.files.writing import format_for

from helpers import cli, instances

KINDS = {".txt": "text", ".json": "json"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "kind"), [("c.JSON", "json"), ("c.txt", "text"), ("c", "text"), ("v1.2", "text")])
def test_the_extension_chooses_the_format(name, kind):
    assert format_for(Path(name), KINDS) == kind


@pytest.mark.parametrize(
    ("name", "chosen", "why"), [("c.pdf", None, "only .txt, .json"), ("c.json", "text", "--format")]
)
def test_a_name_that_would_mislead_gets_a_warning(name, chosen, why):
    with pytest.warns(InputWarning, match=f"{name}: written as text, not as .*{why}"):
        assert format_for(Path(name), KINDS, chosen) == "text"


@pytest.mark.filterwarnings("error")
@given(instances(max_n1=3, max_K=3))
def test_every_format_that_is_written_reads_back_the_same(instance):
    for name, start in (("i.json", b"{"), ("i.npz", b"PK"), ("i.mat", b"MATLAB")):
        save_instance(instance.replace(name="é 漢"), name)
        found = load_instance(name)
        assert (Path(name).read_bytes().startswith(start), found.checksum, found.name) == (
            True,
            instance.checksum,
            "é 漢",
        )


@pytest.mark.wide
def test_commands_follow_the_extension():
    cli("generate", "--seed", "3-4", "-o", "many")
    assert {load_instance(path).checksum for path in Path("many").iterdir()} == {
        generate(seed=s).checksum for s in (3, 4)
    }
    assert "written as JSON, not as csv" in cli("generate", "-o", "i.csv").stderr
    assert "written as lp, not as nl" in cli("export", "i.csv", "-o", "m.nl").stderr
    cli("export", "i.csv", "-o", "m.mps.gz")
    assert b"ENDATA" in gzip.decompress(Path("m.mps.gz").read_bytes())


def export(owner="report", finish=True, **files):
    own = ExportFolder(Path("out"), owner)
    for name, text in files.items():
        own.write(name, text)
    if finish:
        own.remove_the_rest()
    return {path.name: path.read_text() for path in Path("out").iterdir() if path.name != LEDGER}


@pytest.mark.filterwarnings("error")
def test_only_our_own_earlier_files_are_removed():
    export(a="1", b="1")
    export(finish=False, killed="1")
    export("another kind", milp="1")
    Path("out/mine").write_text("1")
    assert export(a="2") == {"a": "2", "mine": "1", "milp": "1"}


def test_nothing_that_a_user_wrote_is_lost():
    export(stale="1", again="1")
    for name in ("stale", "again", "mine"):
        Path("out", name).write_text("edited")
    with pytest.warns(InputWarning) as caught:
        found = export(again="2", mine="2")
    assert found == {"again": "2", "mine": "2"} | dict.fromkeys(("stale", "again.1.bak", "mine.1.bak"), "edited")
    assert [str(warning.message).split(": ")[-1] for warning in caught] == ["stale", "again.1.bak, mine.1.bak"]


def test_a_ledger_reaches_no_file_outside_its_folder():
    export(a="1")
    Path("outside").write_text("1")
    lines = [json.dumps(["report", "../outside", hashlib.sha256(b"1").hexdigest()]), "damaged", "7"]
    Path("out", LEDGER).write_text("\n".join(lines))
    assert (export(b="1"), Path("outside").exists()) == ({"a": "1", "b": "1"}, True)
