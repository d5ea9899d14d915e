import ast

import pytest

from bilevel_bench.verifying.reachability import Module, reachable_functions

PARTS = "from .inner import deep\ndef helper(): deep()\ndef spare(): pass"
OTHERS = """
def f(): pass
def g(): f()
def main(): mine(); g()
class C:
    def __init__(self): pass
    def used(self): f()
    def unused(self): g()
if __name__ == "__main__":
    main()
"""
REGISTERED = "T = {}\ndef add(function): T[0] = function\n@add\ndef h(): pass\n"


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("def mine(): g()", "f g"),
        ("def mine(f): main = f.g; return main, library.f", ""),
        ("def mine(f=f): return f", "f"),
        ("def mine(): return lambda g: g(f)", "f"),
        ("def mine():\n    global g\n    g = g", "f g"),
        ("def mine(): C().used()", "f used"),
        ("def mine(x): x.used()", ""),
        ("A = [f]\nB = {0: A}\ndef mine(): B", "f"),
        ("T = {}\nif T == {}:\n    T[0] = f\ndef mine(): T", "f"),
        ("T = []\nT.append(f)\ndef mine(): T", "f"),
        (REGISTERED + "def mine(): T", "add h"),
        (REGISTERED + "def mine(): pass", ""),
        ("import parts\ndef mine(): parts.helper()", "deep helper"),
        ("import parts.inner as i\ndef mine(): i.deep()", "deep"),
        ("def mine():\n    from parts import spare as s\n    s()", "spare"),
        ("from parts import *\ndef mine(): deep()", "deep"),
        ("from parts import spare\ndef mine(): helper()", ""),
    ],
)
def test_a_function_is_reachable_only_if_a_chain_of_names_leads_to_it(code, expected):
    own = Module("own", False, ast.parse(f"{code}\n{OTHERS}"))
    parts = Module("parts", True, ast.parse(PARTS))
    inner = Module("parts.inner", False, ast.parse("def deep(): pass"))
    [mine] = [node for node in own.tree.body if getattr(node, "name", None) == "mine"]
    reached = reachable_functions([own, parts, inner], [(own, mine)])
    assert sorted(function.name for function in reached - {mine}) == expected.split()
