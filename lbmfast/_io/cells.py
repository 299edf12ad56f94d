"""What the text of one cell means: a number, a word that stands for one, or neither."""

import math
import re
from collections.abc import Iterable, Mapping
from enum import IntEnum, auto

_MISSING = ("", "na", "nan", "-nan", "?", "n/a", "#n/a", "<na>", "null")
_WORDS = {"y": 1.0, "yes": 1.0, "true": 1.0, "n": 0.0, "no": 0.0, "false": 0.0}
# Minus signs and full-width forms. NFKC would go too far: it reads a superscript as a digit.
_TO_ASCII = {0x2212: ord("-"), 0x2013: ord("-")} | {c + 0xFEE0: c for c in range(0x21, 0x7F)}

# These characters separate thousands and can be nothing else.
GROUP_MARKS = "'\u2019\u00a0\u202f\u2009"
# For each decimal mark, the spelling of a number without and with separators of thousands.
NUMBER = {
    marks: re.compile(rf"[-+]?(?:\d+(?:[{marks}]\d*)?|[{marks}]\d+)(?:[eE][-+]?\d+)?")
    for marks in (".", ",", ".,")
}
GROUPED_NUMBER = {
    mark: re.compile(rf"[-+]?[1-9]\d?\d?([{other} {GROUP_MARKS}])\d{{3}}(\1\d{{3}})*([{mark}]\d+)?")
    for mark, other in (".,", ",.")
}
_EITHER_NUMBER = NUMBER[".,"].fullmatch
_QUANTITY = re.compile(
    r"[<>~(]?=? ?[-+]?[$€£]? ?[-+]?\d+([., ]\d{3})*([.,]\d+)?\s?[%$€£*)]?|[-+]?inf(inity)?|\W+"
    r"|#[a-z/0]+[!?]"
)
_WITH_UNIT = re.compile(r"[-+]?\d+([.,]\d+)?\s[^\W\d]{1,3}")
_LIKE_MISSING = re.compile(r"[-\u2014._*/x]+|n\.? ?[ad]\.?|none|missing|unknown|#.*")


class CellKind(IntEnum):
    """The kinds of cell that decide a table's layout. A `WORD` stands for a number, as yes does."""

    BLANK = auto()
    MISSING = auto()
    NUMBER = auto()
    WORD = auto()
    TEXT = auto()


VALUE_KINDS = frozenset({CellKind.NUMBER, CellKind.WORD, CellKind.MISSING})


class Vocabulary(dict[str, CellKind]):
    """The kind of any cell, whichever decimal mark the file turns out to have.

    `words` gives the value of every word that has one, which is NaN for a mark of a missing cell.
    `given` holds those of them that the user gave.
    """

    def __init__(self, missing: Iterable[str], answers: Mapping[str, float]) -> None:
        # Marks and answers that are numbers are matched by value, once the matrix is read.
        marks = {fold(mark): math.nan for mark in missing if as_number(mark) is None}
        self.answers = {word: value for word, value in answers.items() if as_number(word) is None}
        self.given = self.answers | marks
        self.words = dict.fromkeys(_MISSING, math.nan) | _WORDS | self.given
        self._marks = set(_MISSING).difference(self.answers).union(marks)

    def __missing__(self, cell: str) -> CellKind:
        kind = CellKind.TEXT
        if _EITHER_NUMBER(cell) and cell not in self.given:
            kind = CellKind.NUMBER
        elif (text := fold(cell)) in self._marks:
            kind = CellKind.MISSING if text else CellKind.BLANK
        elif text in self.words:
            kind = CellKind.WORD
        elif _EITHER_NUMBER(text) or any(form.fullmatch(text) for form in GROUPED_NUMBER.values()):
            kind = CellKind.NUMBER
        self[cell] = kind
        return kind

    def kinds(self, cells: Iterable[str]) -> list[CellKind]:
        return list(map(self.__getitem__, cells))


def fold(text: str) -> str:
    """Return the form in which cells are compared: trimmed, in lower case, with ASCII digits."""
    text = text.strip().lower()
    return text if text.isascii() else text.translate(_TO_ASCII)


def as_number(text: str) -> float | None:
    """Return the finite number that an option's text spells, if it spells one."""
    number = float(fold(text)) if NUMBER["."].fullmatch(fold(text)) else math.inf
    return number if math.isfinite(number) else None


def resembles_value(cell: str, *, units: bool = True) -> bool:
    """Whether an unreadable cell, such as ``12%``, ``<0.1`` or ``-``, was meant as a value."""
    text = fold(cell)
    return bool(_QUANTITY.fullmatch(text) or (units and _WITH_UNIT.fullmatch(text)))


def resembles_missing(cell: str) -> bool:
    """Whether an unreadable cell, such as ``n.d.`` or ``--``, may mark a missing one."""
    return bool(_LIKE_MISSING.fullmatch(fold(cell)))
