"""Escapes any text for plain pdfLaTeX, and estimates its printed width.

`page_layout` uses the widths to fit a table to the page, and `latex` uses the escaped text. Widths are in em, the
unit that scales with the font's size.

The widths come from a short table, and not from the Computer Modern font that Matplotlib ships (cmr10.ttf). That file
has the wrong widths for < > | _ " and `, which LaTeX takes from elsewhere, so a table would still be needed. Its exact
widths also leave no room for the space that TeX adds between some characters, as in "f)" and "II". The table's widths
are rounded up, which covers most of that space.
"""

import re
import unicodedata
from functools import lru_cache

from bilevel_bench.reports.elements.table import Bold
from bilevel_bench.reports.text import printable

BOLD_FACTOR = 1.2
"""Bold text is at most this many times as wide as regular text."""
POINTS_PER_EM = {9: 9.35, 8: 8.6}
"""The points that one em of `text_width` takes in print, by font size in points.

Computer Modern's small sizes have relatively wider letters, and each value has a margin of 1%.
"""

_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # Braces keep two hyphens from becoming a dash, and a row's first character from being read as an option of \\.
    "-": "{-}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "œ": r"\oe{}",
    "Œ": r"\OE{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
}
_ACCENT_COMMANDS = {
    "\N{COMBINING GRAVE ACCENT}": r"\`",
    "\N{COMBINING ACUTE ACCENT}": r"\'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": r"\^",
    "\N{COMBINING TILDE}": r"\~",
    "\N{COMBINING MACRON}": r"\=",
    "\N{COMBINING BREVE}": r"\u",
    "\N{COMBINING DOT ABOVE}": r"\.",
    "\N{COMBINING DIAERESIS}": r"\"",
    "\N{COMBINING RING ABOVE}": r"\r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": r"\H",
    "\N{COMBINING CARON}": r"\v",
    "\N{COMBINING CEDILLA}": r"\c",
}
# The widths of characters in LaTeX's default font, Computer Modern at 10 pt, rounded up.
_CHARACTERS_BY_WIDTH = {
    0.28: "il.,:;!'[]|",
    0.34: " -fj",
    0.395: "rst()_I",
    0.445: "cez",
    0.5: "0123456789ago/*$?{}^~`\\",
    0.556: 'bdhknpquvxyJS"',
    0.785: "wABCDEFGHKLNOPQRTUVXYZ=+&@<>",
    0.834: "m%#",
}
_WIDTHS = {character: width for width, characters in _CHARACTERS_BY_WIDTH.items() for character in characters}
# Any other character counts as the widest letter, W.
_MAX_CHARACTER_WIDTH = 1.03
# A stretch of a word that ends with a punctuation mark, or with the word.
_WORD_PART = re.compile(r"[^-_/.:,]*[-_/.:,]|[^-_/.:,]+")


def latex_text(text: str) -> str:
    """Returns LaTeX that prints the text literally. A character that it cannot print becomes its code point."""
    return "".join(map(_escaped, _with_supported_characters(text)))


def text_width(text: str) -> float:
    """Returns the width of the printed text in em, estimated generously."""
    width = sum(_WIDTHS.get(character, _MAX_CHARACTER_WIDTH) for character in _with_supported_characters(text))
    return width * BOLD_FACTOR if isinstance(text, Bold) else width


def breakable_latex_text(text: str, max_width: float) -> str:
    """Returns the same as `latex_text`, with places for a line break inside each word wider than `max_width` em."""
    words = _with_supported_characters(text).split(" ")
    return " ".join(r"\allowbreak{}".join(map(latex_text, _unbroken_parts(word, max_width))) for word in words)


def _unbroken_parts(word: str, max_width: float) -> list[str]:
    """Returns the word in parts that fit: whole if possible, or split after punctuation, or else into characters."""
    if text_width(word) <= max_width:
        return [word]
    parts = []
    for part in _WORD_PART.findall(word):
        parts += [part] if text_width(part) <= max_width else list(part)
    return parts


def _with_supported_characters(text: str) -> str:
    """Returns the text with a code point, such as [U+6F22], for each character that plain pdfLaTeX cannot print."""
    text = printable(text)
    if text.isascii():
        return text
    composed = unicodedata.normalize("NFC", text)  # a letter and its accent become one character
    return "".join(character if _is_supported(character) else f"[U+{ord(character):04X}]" for character in composed)


def _is_supported(character: str) -> bool:
    letter, accent = _letter_and_accent(character)
    is_accented_letter = letter.isascii() and letter.isalpha() and accent in _ACCENT_COMMANDS
    return character.isascii() or character in _ESCAPES or is_accented_letter


def _letter_and_accent(character: str) -> tuple[str, str]:
    decomposed = unicodedata.normalize("NFD", character)
    return decomposed[0], decomposed[1:]


@lru_cache(maxsize=1024)
def _escaped(character: str) -> str:
    """Returns the LaTeX for one supported character."""
    if character in _ESCAPES:
        return _ESCAPES[character]
    letter, accent = _letter_and_accent(character)
    return f"{_ACCENT_COMMANDS[accent]}{{{letter}}}" if accent else character
