"""What the text of one cell means."""

import math
import re
from collections.abc import Iterable, Mapping
from enum import Enum, auto

# An infinite cell is refused in any case, so infinity is free to stand for "not a value".
UNREADABLE = math.inf

_MISSING = frozenset({"", "na", "nan", "-nan", "?", "n/a", "#n/a", "<na>", "null"})
_WORDS = {"y": 1.0, "yes": 1.0, "true": 1.0, "n": 0.0, "no": 0.0, "false": 0.0}
# Minus signs and full-width forms. NFKC would go too far: it reads a superscript as a digit.
_TO_ASCII = {0x2212: ord("-"), 0x2013: ord("-")} | {c + 0xFEE0: c for c in range(0x21, 0x7F)}
_GROUP_MARKS = "'\u2019\u00a0\u202f\u2009"

_NUMBER = {
    mark: re.compile(rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d?\d?([{other} {_GROUP_MARKS}])\d{{3}}(\1\d{{3}})*([{mark}]\d+)?"
    )
    for mark, other in (".,", ",.")
}
_QUANTITY = re.compile(
    r"[<>~(]?=? ?[-+]?[$€£]? ?[-+]?\d+([., ]\d{3})*([.,]\d+)?\s?[%$€£*)]?|[-+]?inf(inity)?|\W+"
    r"|#[a-z/0]+[!?]"
)
_WITH_UNIT = re.compile(r"[-+]?\d+([.,]\d+)?\s[^\W\d]{1,3}")


class Kind(Enum):
    """The kinds of cell that decide a table's layout."""

    BLANK = auto()
    MISSING = auto()
    NUMBER = auto()
    WORD = auto()
    TEXT = auto()

    __hash__ = object.__hash__  # Enum's own is written in Python, and sets of kinds are many.


def plain(text: str) -> str:
    """The form in which cells are compared."""
    text = text.strip().lower()
    return text if text.isascii() else text.translate(_TO_ASCII)


class Kinds(dict[str, Kind]):
    """The kind of any cell, whichever decimal mark the file turns out to have."""

    def __init__(self, missing: Iterable[str], answers: Mapping[str, float] | None = None) -> None:
        self.answers = answers or {}
        self.words = {**_WORDS, **self.answers}
        # Numeric tokens stay numbers, and are matched by value once the matrix is read.
        tokens = {plain(token) for token in missing if not numeric_tokens([token])}
        self.missing = _MISSING.difference(self.answers) | tokens

    def __missing__(self, cell: str) -> Kind:
        text = plain(cell)
        if text in self.missing:
            kind = Kind.MISSING if text else Kind.BLANK
        elif text in self.words:
            kind = Kind.WORD
        elif _NUMBER["."].fullmatch(text):
            kind = Kind.NUMBER
        elif text[-1].isdecimal() and not text[0].isalpha():
            forms = (_NUMBER[","], *_GROUPED.values())
            kind = Kind.NUMBER if any(form.fullmatch(text) for form in forms) else Kind.TEXT
        else:
            kind = Kind.TEXT
        self[cell] = kind
        return kind


class Values(dict[str, float]):
    """The value of any cell: a number, NaN if it is missing, or `UNREADABLE`.

    It is a dictionary so that a repeated cell costs one look-up and no Python call.
    `stated` says that the user gave the decimal mark, which settles what 1,234 means.
    """

    def __init__(self, kinds: Kinds, mark: str, *, stated: bool) -> None:
        self.missing, self.words = kinds.missing, kinds.words
        self.mark, self.stated = mark, stated

    def __missing__(self, cell: str) -> float:
        if len(self) > 100_000:
            self.clear()
        # Adding 0 turns -0 into 0, as SciPy's parser does to a large file.
        self[cell] = value = self._read(plain(cell)) + 0.0
        return value

    def hides_numbers(self) -> bool:
        """Whether a mark of a missing cell, such as ``-99,9``, is spelled like a number."""
        return any(_NUMBER[self.mark].fullmatch(token) for token in self.missing)

    def _read(self, text: str) -> float:
        if text in self.missing:
            return math.nan
        if _NUMBER[self.mark].fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED[self.mark].fullmatch(text):
            separator, _, fraction = grouped.groups()
            if self.stated or fraction or separator in _GROUP_MARKS:
                return float(text.replace(separator, "").replace(",", "."))
        return self.words.get(text, UNREADABLE)


def resembles_value(cell: str, *, units: bool) -> bool:
    """Whether an unreadable cell, such as ``12%``, ``<0.1`` or ``-``, was meant as a value."""
    text = plain(cell)
    return bool(_QUANTITY.fullmatch(text) or (units and _WITH_UNIT.fullmatch(text)))


def numeric_tokens(missing: Iterable[str]) -> list[float]:
    """The finite numbers among the user's tokens for a missing cell."""
    numbers = [float(token) for token in map(plain, missing) if _NUMBER["."].fullmatch(token)]
    return list(filter(math.isfinite, numbers))
