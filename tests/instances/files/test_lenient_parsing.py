from pathlib import Path

import pytest

from bilevel_bench import InputError, InputWarning, load_instance
from bilevel_bench.suites.suite import Suite

JSON = """{
"name": "a//b # /* \\" c\u00a0d",
"D": [[[4, -1], [-1, 2]]], "rho": [1], "q": [1], "a": [[1, 1]], "c": [1000],
"alpha": 0.4
}
"""
TOML = """name = "a\u00a0b"  # it's\u00a0kept
description = '''c\u00a0"
d\u00a0e'''
time_limit = 1000
[[instances]]
family = "paper"
alpha = 0.4
"""


def read(text):
    Path("file").write_text(text, encoding="utf-8")
    if "instances" in text:
        suite = Suite.load("file")
        return suite.name, suite.document.get("description"), list(suite.tasks()[1])
    instance = load_instance("file")
    return instance.name, instance.checksum


@pytest.mark.parametrize(
    ("clean", "old", "new", "warning"),
    [
        (JSON, "{", '// 2 "items"\n{', "JSON does not allow a comment, as in line 1"),
        (JSON, "{", "# a\n  % b\n/* c\n{ */ {", "a comment, as in line 1"),
        (JSON, "0.4", '0.4 // was "0.5', "a comment, as in line 4"),
        (JSON, ": 0.4", ":\u00a00.4", r"U\+00A0 \(no-break space\), as in line 4"),
        (JSON, "{", "\u200b{", "zero width space"),
        (JSON, JSON, f"```json\n{JSON}```\n", "code fence"),
        (TOML, "limit =", "limit\u00a0=\u00a0", r"TOML does not allow U\+00A0 \(no-break space\), as in line 4"),
        (TOML, "alpha", "\ufeffalpha", "zero width no-break space.*line 7"),
        (TOML, "0.4", "0.4\u3000# risk", "ideographic space"),
        (TOML, TOML, f"```toml\n{TOML}```\n", "code fence"),
    ],
    ids=range(10),
)
def test_what_can_mean_nothing_is_skipped_with_a_warning(clean, old, new, warning):
    expected = read(clean)
    with pytest.warns(InputWarning, match=f"^file: .*{warning}"):
        assert read(clean.replace(old, new)) == expected


@pytest.mark.parametrize(
    ("clean", "old", "new", "message"),
    [
        (JSON, "0.4", "1//2", "line 4"),
        (JSON, "0.4", "0.4%", "line 4"),
        (JSON, "0.4", "0,4", "line 4.* if 0,4 is one number"),
        (JSON, "0.4", "0.4, // last", "comma before"),
        (JSON, "1000", "1\u202f000", "line 3.*narrow no-break space"),
        (JSON, "-1", "\u22121", "line 3.*minus sign"),
        (JSON, '"alpha"', "\u201calpha\u201d", "line 4.*left double quotation mark"),
        (JSON, '"rho"', '"rh\u043e"', "unknown field .*cyrillic small letter o.*did you mean 'rho'"),
        (JSON, '"rho"', '/* old */ "q"', "'q' is given twice"),
        (TOML, "1000", "1\u200b000", "line 4.*zero width space"),
        (TOML, "0.4", "0,4", "line 7.* if 0,4 is one number"),
        (TOML, '"paper"', '"paper\u201d', "line 6.*right double quotation mark"),
        (TOML, "alpha", "\u0430lpha", "line 7.*cyrillic small letter a"),
        (TOML, 'family = "paper"', 'files = "data\\a.json"', "write paths with /"),
    ],
    ids=range(14),
)
def test_all_else_is_refused_by_its_cause(clean, old, new, message):
    with pytest.raises(InputError, match=f"^file: .*{message}"):
        read(clean.replace(old, new))


def test_a_name_may_be_typed_in_full_width_or_hold_an_invisible_mark():
    assert read(TOML.replace("paper", "\uff50aper\u200b")) == read(TOML)
