"""From a table's body to numbers: the decimal mark, and the message for a bad cell."""

import re
from collections import Counter

import numpy as np

from .account import Account, option
from .bulk import convert
from .cells import Kind, Kinds, Values
from .layout import Layout
from .options import Options
from .table import Table

_FRACTION = re.compile(r"[-+\u2212]?(?:\d+[.,' \u00a0\u202f])*?\d*([.,])\d+(?:[eE][-+\u2212]?\d+)?")
_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d?\d?([.,])\d{3}(?:\1\d{3})*")
_ENOUGH_EVIDENCE = 200  # cells


def read_grid(layout: Layout, options: Options, kinds: Kinds, account: Account) -> np.ndarray:
    """Convert every cell of the body. Names and other unreadable cells come out infinite."""
    mark = options.decimal or _decimal_mark(layout.body, kinds, 2 if options.long else 0)
    if mark == ",":
        account.notes.append("The decimal mark is a comma.")
    values = Values(kinds, mark, stated=options.decimal is not None)
    return convert(layout.body.rows, layout.width, values)


def _decimal_mark(body: Table, kinds: Kinds, first: int) -> str:
    """Find the mark from cells that can be read one way only, from column `first` on."""
    semicolons = body.delimiter == ";"
    if not semicolons and not any("," in row for row in body.rows):
        return "."
    votes: Counter[str] = Counter()
    unsure: dict[str, tuple[int, int]] = {}
    for i, row in enumerate(body.rows):
        last = max(row.rfind(","), row.rfind("."))
        if last < 0:
            continue
        end = row.find("\n", last)
        cells = (row if end < 0 else row[:end]).split("\n")
        for j in range(first, len(cells)):
            cell = cells[j].strip()
            if cell in kinds.missing:
                continue
            if grouped := _THOUSANDS.fullmatch(cell):
                unsure.setdefault(grouped[1], (i, j))
            elif fraction := _FRACTION.fullmatch(cell):
                # The first column may hold names such as 1.1, so it only breaks a tie.
                votes[fraction[1]] += 2**32 if j else 1
        if votes.total() >= _ENOUGH_EVIDENCE * 2**32:
            break
    if votes:
        return votes.most_common(1)[0][0]
    # Semicolons go with decimal commas, so among them it is 1.234 that has two readings.
    doubtful = "." if semicolons else ","
    if doubtful in unsure:
        raise ValueError(
            f"{body.place(*unsure[doubtful])} could have a decimal mark or a thousands separator; "
            f"name the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}"
        )
    return "," if "," in unsure else "."


def check_cells(layout: Layout, values: np.ndarray, columns: list[int], kinds: Kinds) -> None:
    """Refuse the first unreadable cell of `values`, which holds these columns of the body."""
    bad = np.isinf(values)
    if not bad.any():
        return
    row, index = divmod(int(bad.argmax()), len(columns))
    column, body = columns[index], layout.body
    text = body.cells(row)[column]
    others = int(bad.sum()) - 1
    also = f" (the first of {others + 1:,} such cells)" if others else ""
    place = body.place(row, column)
    if re.fullmatch(r"(?i)[-+]?(inf|infinity|[\d.,]+e\+?\d{3,})", text):
        raise ValueError(f"{place} is not finite{also}; {_missing_advice(text)}")
    if kinds[text] is Kind.NUMBER:
        raise ValueError(
            f"{place} does not fit the decimal mark of the other cells{also}; "
            f"correct it, or give {option('decimal')} if it has a thousands separator"
        )
    advice = _missing_advice(text)
    if row == 0 and layout.header is None:
        advice += f"; if the {body.unit} holds names, give {option('header', True)}"
    elif layout.header is not None and row == 0 and bad[0].mean() > 0.5:
        above = layout.header.lines[0]
        advice += f"; if this {body.unit} is the header, give {option('skip', above)}"
    if index == 0 and len(columns) > 1:
        advice += f"; if the column holds names, give {option('name_columns')}"
    raise ValueError(f"{place} is not a number{also}; {advice}")


def _missing_advice(text: str) -> str:
    return f"if it marks a missing cell, give {option('missing', text if len(text) < 20 else None)}"
