"""Text for plain pdfLaTeX, and an upper limit on its width. Text stays text."""

import re
import unicodedata
from functools import lru_cache

from bilevel_bench.reports.elements.table import Bold
from bilevel_bench.reports.text import printable

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # Braces stop dashes from joining, and a row's first character from being read as an option of \\.
    "-": "{-}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_LATEX |= {
    letter: f"\\{name}{{}}"
    for letter, name in zip("ßøØæÆœŒłŁ", ["ss", "o", "O", "ae", "AE", "oe", "OE", "l", "L"], strict=True)
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
# In em, no less than in Computer Modern at 10 pt. Any other character counts as a W.
_EMS = {
    character: em
    for characters, em in {
        "il.,:;!'[]|": 0.28,
        " -fj": 0.34,
        "rst()_I": 0.395,
        "cez": 0.445,
        "0123456789ago/*$?{}^~`\\": 0.5,
        'bdhknpquvxyJS"': 0.556,
        "wABCDEFGHKLNOPQRTUVXYZ=+&@<>": 0.785,
        "m%#": 0.834,
    }.items()
    for character in characters
}
_WIDEST_EM, BOLD = 1.03, 1.2
POINTS_AN_EM = {9: 9.35, 8: 8.6}
"""By font size. Small sizes are cut wider, and each has 1% to spare."""


def _settable(text: str) -> str:
    """A character that cannot be set is written as its code point."""

    def character(original: str) -> str:
        letter, accent = (parts := unicodedata.normalize("NFD", original))[0], parts[1:]
        has_accent = letter.isascii() and letter.isalpha() and accent in _ACCENTS
        return original if original.isascii() or original in _LATEX or has_accent else f"[U+{ord(original):04X}]"

    plain = printable(text)
    return plain if plain.isascii() else "".join(map(character, unicodedata.normalize("NFC", plain)))


@lru_cache(maxsize=1024)
def _escaped(character: str) -> str:
    letter, accent = (parts := unicodedata.normalize("NFD", character))[0], parts[1:]
    return _LATEX.get(character) or (f"\\{_ACCENTS[accent]}{{{letter}}}" if accent else character)


def latex_text(text: str) -> str:
    return "".join(map(_escaped, _settable(text)))


def ems(text: str) -> float:
    width = sum(_EMS.get(character, _WIDEST_EM) for character in _settable(text))
    return width * BOLD if isinstance(text, Bold) else width


def breakable(text: str, most: float) -> str:
    """With enough places to break that no line need be wider than `most` em. Nothing is hyphenated."""

    def word(whole: str) -> str:
        pieces = [whole] if ems(whole) <= most else re.findall(r"[^-_/.:,]*[-_/.:,]|[^-_/.:,]+", whole)
        parts = (part for piece in pieces for part in ([piece] if ems(piece) <= most else piece))
        return r"\allowbreak{}".join(map(latex_text, parts))

    return " ".join(map(word, _settable(text).split(" ")))
