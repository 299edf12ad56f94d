"""The parts of a report, and their layout as text and as HTML."""

import html
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .text import printable

WIDTH = 88
_INDENT = "  "
_GLUE = "\0"
# A pair, an equation, or a flag and its value, each of which should stay on one line.
_PHRASE = re.compile(r"\(\w+, \w+\)|\b[Tp] [=<≤] \S+|--[a-z-]+ \w+")
_OPEN = ' open="open"'
_MOST_OPEN_ROWS = 9  # A notebook folds a section whose table has more rows.


@dataclass(frozen=True)
class Table:
    """Rows under a heading, aligned on the right, except the last column if it is free text."""

    rows: Sequence[Sequence[object]]
    text_last: bool = False


class Section(NamedTuple):
    """A title over paragraphs and tables. A report's first title is its answer."""

    title: str
    parts: Sequence[str | Table] = ()


class _Text(str):
    """A report that reads the same whether it is printed or merely shown at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def as_text(sections: Iterable[Section], worded: Callable[[str], str] = str) -> str:
    """`worded` puts a paragraph, which may be a `Message`, in the reader's terms."""
    blocks = []
    for title, parts in sections:
        lines = [printable(title)]
        for before, part in zip([None, *parts], parts, strict=False):
            if isinstance(part, Table):
                lines += [""] * isinstance(before, Table) + _aligned(part)
            else:
                lines += _wrapped(worded(part))
        blocks.append("\n".join(lines))
    return _Text("\n\n".join(blocks))


def _wrapped(paragraph: str) -> list[str]:
    glued = _PHRASE.sub(lambda match: match[0].replace(" ", _GLUE), printable(paragraph))
    lines = textwrap.wrap(glued, WIDTH - 2, break_on_hyphens=False, break_long_words=False)
    return [_INDENT + line.replace(_GLUE, " ") for line in lines]


def _aligned(table: Table) -> list[str]:
    """A table of numbers that is too wide continues below, with its first column again."""
    cells = [[printable(str(cell)) for cell in row] for row in table.rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if table.text_last:
        widths[-1] = 0
    step = len(widths)
    if not table.text_last and sum(widths) + 2 * len(widths) > WIDTH:
        step = max(1, (WIDTH - 2 - widths[0]) // (2 + max(widths[1:])))
    lines = []
    for first in range(1, len(widths), step):
        shown = [0, *range(len(widths))[first : first + step]]
        lines += ["", *("  ".join(row[j].rjust(widths[j]) for j in shown) for row in cells)]
    return [(_INDENT + line).rstrip() for line in lines[1:]]


def as_html(sections: Sequence[Section]) -> str:
    """Plain elements, which take the notebook's own fonts and colours."""
    (answer, opening), *rest = sections
    blocks = [f"<h4>{_escaped(answer)}</h4>", *map(_element, opening)]
    for title, parts in rest:
        rows = sum(len(part.rows) for part in parts if isinstance(part, Table))
        blocks.append(
            f'<details{_OPEN * (rows <= _MOST_OPEN_ROWS)} style="margin: 0.6em 0">'
            f'<summary style="cursor: pointer"><b>{_escaped(title)}</b></summary>'
            f"{''.join(map(_element, parts))}</details>"
        )
    # These classes keep a notebook from setting names that hold dollar signs as formulas.
    wrapper = '<div class="tex2jax_ignore mathjax_ignore" style="max-width: 60em">'
    return "\n".join([wrapper, *blocks, "</div>"])


def _element(part: str | Table) -> str:
    if not isinstance(part, Table):
        return f'<p style="margin: 0.4em 0; text-align: left">{_escaped(part)}</p>'
    lines = []
    for index, row in enumerate(part.rows):
        tag = "td" if index else "th"
        sides = ["right"] * (len(row) - 1) + ["left" if part.text_last else "right"]
        cells = (
            f'<{tag} style="text-align: {side}">{_escaped(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return (
        '<div style="overflow-x: auto"><table style="margin: 0.4em 0; table-layout: auto">'
        f"<thead>{lines[0]}</thead><tbody>{''.join(lines[1:])}</tbody></table></div>"
    )


def _escaped(value: object) -> str:
    return html.escape(printable(str(value)))
