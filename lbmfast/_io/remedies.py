"""The errors for cells that are not numbers.

Each offers only the options that can lead to the right matrix. Marking a whole column of text as
missing, for one, would silence the error and leave the columns around it as data.
"""

import math
import re

import numpy as np

from .._runtime.messages import Message, Part
from .cells import Kind, Kinds, Values, plain, resembles_value
from .choice import dropping
from .delimited import delimiter_advice
from .layout import Layout
from .log import listed, option, quoted, refusal
from .options import Options
from .table import Table, used_width

MOST_ANSWERS = 15
_PROBED = 1000  # rows, and columns
_LIKE_MISSING = re.compile(r"[-\u2014._*/x]+|n\.? ?[ad]\.?|none|missing|unknown|#.*")


def recoding(answers: list[str]) -> Message:
    """The advice for these answers in words."""
    shown = listed(list(map(quoted, answers)), MOST_ANSWERS)
    return Message(f"to read the answers {shown}, give each a number with ", option("recode"))


def no_values(table: Table) -> ValueError:
    """The error for a table that is all text."""
    if len(table) == 1:
        return ValueError(
            f"there are no rows of data, only {table.line(0)} ({quoted(table.rows[0])})"
        )
    width = used_width(table.rows[-1])
    rows = [table.cells(i) for i in range(1, min(len(table), _PROBED))]
    cells = [cell for row in rows for cell in row[1:] if cell]
    answers = sorted(set(cells))
    advice = delimiter_advice(table.delimiter)
    if width == 2:
        advice = Message("; if each line pairs a row with a column, give ", option("long", True))
    elif 0 < len(answers) <= min(MOST_ANSWERS, len(cells) * 2 / 3):
        advice = Message("; ", recoding(answers))
    elif width > 2 and len(set(map(len, rows))) == 1:
        advice = Message(
            "; for answers in words, give ",
            option("recode"),
            ", or if each line pairs a row with a column, ",
            option("long", True),
            " and ",
            option("columns"),
        )
    place = table.place(1, min(1, len(rows[0]) - 1))
    return refusal(f"no column holds numbers, y/n, yes/no or true/false; see {place}", advice)


def check_cells(
    layout: Layout,
    values: np.ndarray,
    columns: list[int],
    names: int,
    options: Options,
    kinds: Kinds,
) -> None:
    """Refuse the first unreadable cell of `values`, which holds these columns of the body.

    `names` counts the columns that were taken as names.
    """
    bad = np.isinf(values)
    if not bad.any():
        return
    row, index = divmod(int(bad.argmax()), len(columns))
    column, body = columns[index], layout.body
    text, place = body.cells(row)[column], body.place(row, column)
    also = f" (the first of {bad.sum():,} such cells)" if bad.sum() > 1 else ""
    if re.fullmatch(r"(?i)[-+]?(inf|infinity|[\d.,]+e\+?\d{3,})", text):
        raise refusal(f"{place} is not finite{also}; ", _marking(text, options))
    if kinds[text] is Kind.NUMBER:
        raise refusal(
            f"{place} does not fit the decimal mark of the other cells{also}; correct it",
            _grouping(layout, columns, row, kinds),
        )
    remedies = _remedies(layout, values, columns, names, (row, index), options)
    raise refusal(f"{place} is not a number{also}; ", Message.joined("; ", remedies))


def _remedies(
    layout: Layout,
    values: np.ndarray,
    columns: list[int],
    names: int,
    cell: tuple[int, int],
    options: Options,
) -> list[Part]:
    """What may be done about this `cell` of `values`, which is text."""
    (row, index), body, bad = cell, layout.body, np.isinf(values)
    column = columns[index]
    text = body.cells(row)[column]
    remedies: list[Part] = []
    is_word = not re.search(r"\d", text) or text.startswith("#")
    like_missing = bool(_LIKE_MISSING.fullmatch(plain(text)))
    in_column = _unreadable(body, bad[:, [index]], [column])
    # Text in a line or a column that has no number is there by design: it marks no gap.
    text_line = len(columns) > 1 and bad[row].all() and not like_missing
    text_column = not np.isfinite(values[:, index]).any() and not (
        like_missing and len(in_column) == 1
    )
    answers = _unreadable(body, bad, columns)
    are_answers = len(answers) <= MOST_ANSWERS and (
        options.recode
        or (1 < len(answers) <= bad.sum() / 2 and not resembles_value(text, units=True))
    )
    if are_answers:
        remedies.append(recoding(answers))
    if is_word and not (text_line or text_column) and (like_missing or not are_answers):
        remedies.append(_marking(text, options))
    if text.startswith(("<", ">")) and not are_answers:
        remedies.append(Message("to put a number in its place, give ", option("recode")))
    # Under a header, neither one bad cell nor a line of answers is a sign of a second header.
    could_be_header = layout.grid is None and (
        layout.header is None or (len(columns) > 1 and not (are_answers or text[0].isdecimal()))
    )
    if row == 0 and bad[0].mean() > 0.5 and could_be_header:
        remedies.append(_heading(layout))
    elif text_line and not are_answers:
        remedies.append(
            f"if the {body.unit} is no part of the data, delete it, and if it is, correct it"
        )
    if options.long and text_column:
        remedies.append(
            Message("if the values are in another column, or none, give ", option("columns"))
        )
    if len(columns) > 1 and not text_line:
        is_apart = text_column or not (resembles_value(text, units=True) or bad[:, 1:].any())
        if index == 0 and is_apart and not options.columns:
            remedies.append(
                Message("if the column holds names, give ", option("name_columns", names + 1))
            )
        elif text_column:
            remedies.append(
                Message(
                    "if the column describes the rows, choose the columns of values with ",
                    option("columns"),
                    ", or leave out this one alone with ",
                    dropping([column], layout, options),
                )
            )
    return remedies or ["correct it"]


def _unreadable(body: Table, bad: np.ndarray, columns: list[int]) -> list[str]:
    """The different texts in the first cells that `bad` flags."""
    found: set[str] = set()
    for i in np.flatnonzero(bad.any(axis=1))[:_PROBED].tolist():
        cells = body.cells(i)
        found.update(cells[columns[j]] for j in np.flatnonzero(bad[i]))
        if len(found) > MOST_ANSWERS:
            break
    return sorted(found)


def _marking(text: str, options: Options) -> Message:
    if options.missing or len(text) > 40:
        return Message("if it marks a missing cell, add it to ", option("missing"))
    return Message("if it marks a missing cell, give ", option("missing", text))


def _heading(layout: Layout) -> Message:
    unit = layout.body.unit
    if layout.header is None:
        return Message(f"if the {unit} holds names, give ", option("header", True))
    return Message(f"if this {unit} is the header, give ", option("skip", layout.header.lines[0]))


def _grouping(layout: Layout, columns: list[int], row: int, kinds: Kinds) -> Part:
    """Offer a decimal mark under which this number, and those near it, can all be read."""
    rows = range(max(row - 50, 0), min(row + 50, len(layout.body)))
    cells = {cells[j] for cells in map(layout.body.cells, rows) for j in columns}
    numbers = [cell for cell in cells if kinds[cell] is Kind.NUMBER]
    for mark in ".,":
        values = Values(kinds, mark, stated=True)
        if not any(math.isinf(values[cell]) for cell in numbers):
            return Message(", or if it has a thousands separator, give ", option("decimal", mark))
    return ""
