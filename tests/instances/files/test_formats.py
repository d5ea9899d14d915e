import json
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.lib import format as npy
from scipy.io import savemat

from bilevel_bench import InputError, InputWarning, generate, load_instance, save_instance
from bilevel_bench.instances.files.formats import instance_json
from bilevel_bench.instances.limits import MAX_INSTANCE_BYTES
from bilevel_bench.instances.problem import Model, Problem

from helpers import optimum_of

DATA = generate(n1=4, n2=2, K=3, m2=2).replace(name="café")
JSON = instance_json(DATA).replace("\\u00e9", "é")
KNAPSACK = "café\n3\n1 2 3\n10 20\n30\n\n0\n5\n2 3 4\n\nComments\n\nDensity : 100 %\n"
SAVED_AS = {
    "utf-8": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "legacy code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines": lambda text: ("\n\n" + text.replace("\n", " \n\n")).encode(),
}


def loaded(content, name="my données.dat"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_instance(name)


def test_saving_and_loading_changes_no_bit():
    save_instance(DATA, "saved.json")
    assert load_instance("saved.json").checksum == DATA.checksum


def test_a_guessed_code_page_is_never_silent():
    with pytest.warns(InputWarning, match="dat: it is not UTF-8"):
        assert loaded(JSON.encode().replace(b"caf", b"\xe0 caf")).name == "à café"
    with pytest.raises(InputError, match=r"invalid JSON .* save it as UTF-8"):
        loaded(JSON.replace("café", "表x").encode("cp932"))


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("text", [JSON, KNAPSACK], ids=["json", "knapsack"])
def test_text_files_read_the_same_however_they_were_saved(text, way):
    instance = loaded(SAVED_AS[way](text))
    assert (instance.checksum, instance.name) == (loaded(text).checksum, "café")


@pytest.mark.parametrize("typed", [lambda text: f" {text} ", lambda text: text.replace(".", ",")])
def test_numbers_may_be_typed_as_text(typed):
    assert loaded(json.dumps(json.loads(JSON, parse_float=typed))).checksum == DATA.checksum


def test_a_knapsack_counts_each_pair_once():
    instance = loaded(KNAPSACK)
    assert (instance.K, instance.n2, instance.alpha) == (1, 0, 0)
    assert optimum_of(Problem(instance, Model()), "highs") == 1 + 2 + 10
    assert optimum_of(Problem(instance.replace(c=[9]), Model()), "highs") == 1 + 2 + 3 + 10 + 20 + 30


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("hello", "not an instance"),
        (JSON[:-20], "invalid JSON at line"),
        ("[1]", "must be one object"),
        ('{"D": 1, "D": 2}', "'D' is given twice"),
        ('{"alpha": 0.1}', "missing field D, a, c"),
        ('{"D": ' + "[" * 100_000, "nested too deeply"),
        (KNAPSACK.replace("2 3 4", "2 3"), "line 9 .* should be 3 weights; 3 items take 11 numbers .* has 10"),
        ("354 20\n1 2 3\n", r"not .* a format that we read: TOML, JSON, .* line 1 \('354 20'\) should be a name"),
        ("name\n3 items\n", "line 2 .* should be the number of items"),
        (KNAPSACK.replace("2 3 4", "2 3 4 5"), "has more"),
        (KNAPSACK.replace("20", "x"), "pair profits: 'x' is not a number"),
        (KNAPSACK.replace("\n0\n", "\n1\n"), "constraint type is 1"),
        ("big\n999999\n1 2", "line 3 .* should be 999999 linear profits"),
        (b"PK\x03\x04 broken", "not a readable .npz"),
        (b"MATLAB 7.3".ljust(126) + b"IM", "save it again"),
    ],
    ids=range(16),
)
def test_a_bad_file_is_refused_by_name_and_cause(content, message):
    with pytest.raises(InputError, match=f"^bad.txt: .*{message}"):
        loaded(content, "bad.txt")


def test_an_oversized_file_is_refused_unread():
    with Path("huge.json").open("wb") as file:
        file.truncate(MAX_INSTANCE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        load_instance("huge.json")


def test_npz_reads_the_same():
    np.savez_compressed("data.npz", **DATA.fields())
    assert (load_instance("data.npz").checksum, load_instance("data.npz").name) == (DATA.checksum, "café")


def test_npz_pickles_are_never_loaded():
    np.savez("data.npz", **DATA.fields() | {"c": np.array([{}, {}, {}])})
    with pytest.raises(InputError, match="c holds pickled objects"):
        load_instance("data.npz")


def test_npz_sizes_are_refused_from_the_header():
    with zipfile.ZipFile("data.npz", "w") as archive, archive.open("D.npy", "w") as file:
        npy.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**4,) * 3})
    with pytest.raises(InputError, match="holds 1,000,000,000,000 numbers"):
        load_instance("data.npz")


def matlab(instance, oned_as="row", **changes):
    D = np.moveaxis(instance.D, 0, 2)
    savemat("data.mat", instance.fields() | {"D": D[:, :, 0] if instance.K == 1 else D} | changes, oned_as=oned_as)
    return load_instance("data.mat")


@pytest.mark.parametrize("vectors", ["row", "column"])
@pytest.mark.parametrize("sizes", [{"K": 3}, {"K": 1}, {"K": 3, "n2": 0, "m2": 0}, {"K": 3, "n2": 1, "m2": 1}])
def test_mat_reads_the_same(sizes, vectors):
    instance = generate(n1=4, **sizes)
    instance = instance.replace(D=np.triu(instance.D))
    assert matlab(instance, vectors).checksum == instance.checksum


def test_a_cubic_d_in_a_mat_file_is_never_guessed_in_silence():
    cubic = generate(n1=3, K=3)
    with pytest.warns(InputWarning, match="ambiguous; read as n1 x n1 x K"):
        assert matlab(cubic).checksum == cubic.checksum
    with pytest.raises(InputError, match="ambiguous; add the variable scenario_axis"):
        matlab(cubic, D=cubic.D)
    assert matlab(cubic, D=cubic.D, scenario_axis="first").checksum == cubic.checksum
    asymmetric = cubic.replace(D=np.triu(cubic.D))
    assert matlab(asymmetric, scenario_axis="last").checksum == asymmetric.checksum


def test_a_struct_in_a_mat_file_is_explained():
    with pytest.raises(InputError, match="D is a struct"):
        matlab(DATA, D={"first": 1.0})


def with_matlab_string(field):
    """The bytes that MATLAB's save writes for `field = "abc"`, less the workspace that holds the letters."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    reference = matrix(13, element(5, struct.pack("<ii", 6, 1)), element(1, b""), element(6, bytes(24)))
    string = matrix(17, *(element(1, text) for text in (field.encode(), b"MCOS", b"string")), reference)
    workspace = matrix(9, element(5, struct.pack("<ii", 1, 8)), element(1, b""), element(2, bytes(8)))
    savemat("data.mat", {key: value for key, value in DATA.fields().items() if key != field})
    return Path("data.mat").read_bytes() + string + workspace


def test_a_matlab_string_is_named():
    with pytest.warns(InputWarning, match="name is a MATLAB string"):
        instance = loaded(with_matlab_string("name"), "mine.mat")
    assert (instance.name, instance.checksum) == ("mine", DATA.checksum)
    with pytest.raises(InputError, match="alpha is a MATLAB string"):
        loaded(with_matlab_string("alpha"))
