"""The errors for cells that are not numbers.

Each offers only the options that can lead to the right matrix. Marking a whole column of text as
missing, for one, would silence the error and leave the columns around it as data.
"""

import math
import re

import numpy as np

from .._runtime.messages import Message, Part
from .cells import CellKind, resembles_missing, resembles_value
from .choice import dropping
from .delimiters import delimiter_advice
from .layout import TableLayout
from .log import listed, option, quoted, refusal
from .numbers import NumberFormat
from .options import ReadOptions
from .table import FileTable

MOST_ANSWERS = 15
NETWORK_ADVICE = Message(
    "for the edges of a network, give ",
    option("network", "undirected"),
    " or ",
    option("network", "directed"),
)
WORDS_ADVICE = Message(
    "for answers in words, give ", option("kinds", "auto"), " or ", option("recode")
)
_NOT_FINITE = "is not finite"
_PROBED_ROWS = 1000


def recoding(answers: list[str]) -> Message:
    """Return the advice for these answers in words."""
    shown = listed(list(map(quoted, answers)), MOST_ANSWERS)
    numbers = f"to read the answers {shown}, give each a number with ", option("recode")
    return Message(*numbers, ", or for categories, give ", option("kinds", "auto"))


def no_values(table: FileTable) -> ValueError:
    """Return the error for a table that is all text."""
    if len(table) == 1:
        return ValueError(f"there are no rows of data, only {table.excerpts([0])}")
    width, rows = table.used_widths[-1], table.rows(range(1, min(len(table), _PROBED_ROWS)))
    cells = [cell for row in rows for cell in row[1:] if cell]
    answers = sorted(set(cells))
    advice = delimiter_advice(table.delimiter)
    pairs = Message("if each line pairs a row with a column, give ", option("long", True))
    if width == 2:
        advice = Message("; ", pairs, "; ", NETWORK_ADVICE, "; ", WORDS_ADVICE)
    elif 0 < len(answers) <= min(MOST_ANSWERS, len(cells) * 2 / 3):
        advice = Message("; ", recoding(answers))
    elif width > 2 and len(set(map(len, rows))) == 1:
        advice = Message("; ", WORDS_ADVICE, "; ", pairs, " and ", option("columns"))
    place = table.place(1, min(1, len(rows[0]) - 1))
    return refusal(f"no column holds numbers, y/n, yes/no or true/false; see {place}", advice)


def check_cells(
    layout: TableLayout, values: np.ndarray, columns: list[int], names: int, options: ReadOptions
) -> None:
    """Refuse the first unreadable cell of `values`, which holds these columns of the body.

    `names` counts the columns that were taken as names.
    """
    bad = np.isinf(values)
    if not bad.any():
        return
    row, index = divmod(int(bad.argmax()), len(columns))
    text, place = layout.body.row(row)[columns[index]], layout.body.place(row, columns[index])
    remedy: Part
    if (fault := fault_of(text, options)) == _NOT_FINITE:
        remedy = marking(text, options)
    elif options.vocabulary[text] is CellKind.NUMBER:
        near = layout.body[max(row - 50, 0) : row + 50]
        remedy = Message("correct it", _grouping(near, columns, options))
    else:
        remedies = _remedies(layout, values, columns, names, (row, index), options)
        remedy = Message.joined("; ", remedies or ["correct it"])
        if re.search(r"\d\s+-?\d", text):  # These may be two cells.
            remedy = Message(remedy, delimiter_advice(layout.body.delimiter))
    also = f" (the first of {bad.sum():,} such cells)" if bad.sum() > 1 else ""
    raise refusal(f"{place} {fault}{also}; ", remedy)


def fault_of(text: str, options: ReadOptions) -> str:
    """Say what is wrong with an unreadable cell."""
    if re.fullmatch(r"(?i)[-+]?(inf|infinity|[\d.,]+e\+?\d{3,})", text):
        return _NOT_FINITE
    is_number = options.vocabulary[text] is CellKind.NUMBER
    return "does not fit the decimal mark of the other cells" if is_number else "is not a number"


def _remedies(
    layout: TableLayout,
    values: np.ndarray,
    columns: list[int],
    names: int,
    cell: tuple[int, int],
    options: ReadOptions,
) -> list[Part]:
    """List what may be done about this `cell` of `values`, which is text."""
    (row, index), body, bad = cell, layout.body, np.isinf(values)
    column = columns[index]
    text = body.row(row)[column]
    is_word, like_missing = not re.search(r"\d", text) or text[0] == "#", resembles_missing(text)
    # Text in a row or a column that has no number is there by design, and marks no missing cell.
    is_text_row = len(columns) > 1 and bad[row].all() and not like_missing
    is_one_mark = like_missing and len(_unreadable(body, bad[:, [index]], [column])) == 1
    is_text_column = not (np.isfinite(values[:, index]).any() or is_one_mark)
    answers = _unreadable(body, bad, columns)
    recur = 1 < len(answers) <= bad.sum() / 2 and not resembles_value(text)
    are_answers = len(answers) <= MOST_ANSWERS and (recur or options.recode)

    remedies: list[Part] = []
    if row == 0 and layout.header is None and (body.lines[1:2] > body.lines[0] + 1).any():
        skip = option("skip", int(body.lines[0]))
        remedies.append(Message(f"if the {body.unit} is a title, give ", skip))
    if options.reads_words:
        are_answers = False
        remedies.append(Message("correct it, or call its column nominal in ", option("kinds")))
    elif are_answers:
        remedies.append(recoding(answers))
    if is_word and not (is_text_row or is_text_column) and (like_missing or not are_answers):
        remedies.append(marking(text, options))
    if text.startswith(("<", ">")) and not are_answers:
        remedies.append(Message("to put a number in its place, give ", option("recode")))
    if row == 0 and bad[0].mean() > 0.5 and layout.header is None:
        remedies.append(Message(f"if the {body.unit} holds names, give ", option("header", True)))
    elif is_text_row and not are_answers:
        remedies.append(
            f"if the {body.unit} is no part of the data, delete it, and if it is, correct it"
        )
    choosing = option("columns")
    if options.long and is_text_column:
        remedies.append(Message("if the values are in another column, or none, give ", choosing))
    if len(columns) > 1 and not is_text_row:
        is_apart = is_text_column or not (resembles_value(text) or bad[:, 1:].any())
        if index == 0 and is_apart and not options.columns:
            more_names = option("name_columns", names + 1)
            first = "" if is_text_column or remedies else "correct it, or "
            remedies.append(Message(first, "if the column holds names, give ", more_names))
        elif is_text_column:
            choose = "if the column describes the rows, choose the columns of values with "
            drop = dropping([column], layout.titles, options)
            remedies.append(Message(choose, choosing, ", or leave out this one alone with ", drop))
    if is_text_column and not (are_answers or options.long or options.network or options.kinds):
        remedies.append(Message("if it holds categories, give ", option("kinds", "auto")))
    return remedies


def _unreadable(body: FileTable, bad: np.ndarray, columns: list[int]) -> list[str]:
    """Return the different texts in the first cells that `bad` flags."""
    found: set[str] = set()
    for i in np.flatnonzero(bad.any(axis=1))[:_PROBED_ROWS].tolist():
        cells = body.row(i)
        found.update(cells[columns[j]] for j in np.flatnonzero(bad[i]))
        if len(found) > MOST_ANSWERS:
            break
    return sorted(found)


def marking(text: str, options: ReadOptions) -> Message:
    """Return the advice for a cell that may mark a missing one."""
    if options.missing or len(text) > 40:
        return Message("if it marks a missing cell, add it to ", option("missing"))
    return Message("if it marks a missing cell, give ", option("missing", text))


def _grouping(near: FileTable, columns: list[int], options: ReadOptions) -> Part:
    """Offer a decimal mark under which all the numbers in these rows can be read."""
    cells = {row[j] for row in near.rows(range(len(near))) for j in columns}
    numbers = [cell for cell in cells if options.vocabulary[cell] is CellKind.NUMBER]
    for mark in ".,":
        value_of = NumberFormat(options.vocabulary, mark, groups_thousands=True).value_of
        if not any(math.isinf(value_of(cell)) for cell in numbers):
            return Message(", or if it has a thousands separator, give ", option("decimal", mark))
    return ""
