"""Paragraphs, tables and numbers for reports. All of it is ASCII, apart from the user's names."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence

from .console import printable

WIDTH = 88
_INDENT = "  "
_GLUE = "\0"
# A pair, an equation, or a flag and its value, each of which should stay on one line.
_PHRASE = re.compile(r"\(\w+, \w+\)|\b[Tp] = \S+|--[a-z-]+ \w+")


def paragraph(text: str) -> str:
    glued = _PHRASE.sub(lambda match: match[0].replace(" ", _GLUE), printable(text))
    lines = textwrap.wrap(glued, WIDTH - 2, break_on_hyphens=False, break_long_words=False)
    return "\n".join(_INDENT + line.replace(_GLUE, " ") for line in lines)


def section(title: str, *parts: str) -> str:
    """A title over indented parts, or nothing if there are none."""
    return "\n".join([title, *parts]) if parts else ""


def warnings_section(warnings: Sequence[str]) -> str:
    return section("Warning" if len(warnings) == 1 else "Warnings", *map(paragraph, warnings))


def joined(*sections: str) -> str:
    return "\n\n".join(filter(None, sections))


def table(rows: Iterable[Sequence[object]], *, text_last: bool = False) -> str:
    """Columns aligned on the right, except the last one if it is free text."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if text_last:
        widths[-1] = 0
    lines = ("  ".join(map(str.rjust, row, widths)) for row in cells)
    return "\n".join((_INDENT + line).rstrip() for line in lines)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def clusters(pair: Sequence[int]) -> str:
    return f"{counted(pair[0], 'row cluster')} and {counted(pair[1], 'column cluster')}"


def pvalue(log_pvalue: float) -> str:
    """A p-value from its logarithm, even one that is too small for a float."""
    if log_pvalue > -700:
        return f"{math.exp(log_pvalue):.3g}"
    return f"1e{log_pvalue / math.log(10):.0f}"


def percent(share: float) -> str:
    """A share, with enough digits that only 0 and 1 read as 0% and 100%."""
    nearest_end = min(share, 1 - share)
    digits = max(1, -1 - math.floor(math.log10(nearest_end))) if nearest_end else 0
    return f"{share:.{digits}%}"


def interval(ends: tuple[float, float]) -> str:
    return f"{percent(ends[0])} to {percent(ends[1])}"


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
