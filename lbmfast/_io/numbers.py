"""The step from a table's cells to numbers. Every format of table takes it here."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import GROUP_MARKS, GROUPED_NUMBER, NUMBER, Vocabulary, fold
from .log import ReadingLog, option, refusal
from .options import ReadOptions
from .table import TEXT, FileTable, first_bytes, to_numpy

# An infinite cell is refused in any case, so infinity is free to stand for "not a number".
UNREADABLE = math.inf

_OTHER_MARK = {".": ",", ",": "."}
_SWAP_MARKS = bytes.maketrans(b".,", b",.")
_MAY_BE_NUMBER = r"^[-+]?[\d.,' ]+(e[-+]?\d+)?$|[^[:ascii:]]"
_CELLS_THAT_VOTE = 200


@dataclass(frozen=True)
class NumberFormat:
    """How a file spells its values.

    `groups_thousands` says that the mark which is not the decimal one separates thousands, even
    in a cell such as ``1,234``, which does not show that by itself.
    """

    vocabulary: Vocabulary
    decimal_mark: str = "."
    groups_thousands: bool = False

    def read(self, table: FileTable, columns: range) -> np.ndarray:
        """Return the values in these columns: a number, NaN if missing, or `UNREADABLE`."""
        values = np.empty((len(table), len(columns)))
        for rows, part, cells in table.blocks(columns):
            values[rows, part] = self._convert(cells).reshape(-1, part.stop - part.start)
        return values

    def _convert(self, cells: pa.Array) -> np.ndarray:
        """Arrow converts the plain numbers, and the other cells are looked up."""
        if cells.type == TEXT:
            numbers = self._plain_numbers(cells)
            others = np.flatnonzero(~np.isfinite(numbers))
        else:
            numbers = to_numpy(cells.cast(pa.float64(), safe=False))
            others = np.flatnonzero(np.isinf(numbers))  # The option `missing` may name these.
        if others.size:
            numbers[others] = self._look_up(cells.take(others).cast(TEXT))
        return numbers

    def _plain_numbers(self, cells: pa.Array) -> np.ndarray:
        """Return the value of each cell that is spelled as Python spells a number, or else NaN."""
        first = first_bytes(cells)
        # In ASCII, the signs, the decimal marks and the digits lie together.
        plain = (first >= ord("+")) & (first <= ord("9"))
        if self.vocabulary.given:
            plain &= ~to_numpy(pc.is_in(cells, pa.array(list(self.vocabulary.given), TEXT)))
        try:
            return self._cast(cells, plain)
        except pa.ArrowInvalid:  # Some cell only begins like a number, as a date does.
            spelled = pc.match_substring_regex(cells, f"^{NUMBER[self.decimal_mark].pattern}$")
            return self._cast(cells, plain & to_numpy(spelled))

    def _cast(self, cells: pa.Array, plain: np.ndarray) -> np.ndarray:
        """Have Arrow convert the `plain` cells. It passes over the others, once they are null."""
        _, starts, text = cells.buffers()
        if self.decimal_mark == ",":  # Arrow knows only the point.
            text = pa.py_buffer(text.to_pybytes().translate(_SWAP_MARKS))
        buffers = [pa.py_buffer(np.packbits(plain, bitorder="little")), starts, text]
        numbers = pa.Array.from_buffers(TEXT, len(cells), buffers).cast(pa.float64())
        return to_numpy(numbers) + 0.0  # So -0 becomes 0.

    def _look_up(self, cells: pa.Array) -> np.ndarray:
        """Return the values of cells that are not plain numbers. A repeated one is read once."""
        encoded = cells.dictionary_encode()
        texts = pc.ascii_lower(encoded.dictionary)
        # There may be millions of names, so Arrow sets them aside.
        is_word = pc.is_in(texts, pa.array(list(self.vocabulary.words), TEXT))
        rest = pc.or_(is_word, pc.match_substring_regex(texts, _MAY_BE_NUMBER))
        values = np.full(len(texts), UNREADABLE)
        values[to_numpy(rest)] = list(map(self.value_of, to_numpy(texts.filter(rest))))
        return values[to_numpy(encoded.indices)]

    def value_of(self, cell: str) -> float:
        """Return the value of one cell, however it is spelled."""
        text = fold(cell)
        if text in self.vocabulary.words:
            return self.vocabulary.words[text]
        if grouped := GROUPED_NUMBER[self.decimal_mark].fullmatch(text):
            separator, more_groups, fraction = grouped.groups()
            if self.groups_thousands or more_groups or fraction or separator in GROUP_MARKS:
                text = text.replace(separator, "")
        if NUMBER[self.decimal_mark].fullmatch(text):
            return float(text.replace(",", ".")) + 0.0
        return UNREADABLE


def find_number_format(
    table: FileTable, columns: Sequence[int], options: ReadOptions, log: ReadingLog
) -> NumberFormat:
    """Find the decimal mark of these columns, and whether the other mark separates thousands."""
    mark = options.decimal or _decimal_mark(table, columns, options.vocabulary)
    if mark == ",":
        log.notes.append("The decimal mark is a comma.")
    elif options.decimal is None and table.delimiter is not None:
        _doubt_points(table, columns, log)
    other = _OTHER_MARK[mark]
    shows_groups = _whole_cell(rf"\d+(\{other}\d{{3}})+(\{other}\d{{3}}|\{mark}\d+)")
    groups = options.decimal is not None or any(table.search(columns, other, shows_groups))
    return NumberFormat(options.vocabulary, mark, groups)


def _whole_cell(number: str) -> str:
    return f"^\\s*[-+\u2212]?(?:{number})\\s*$"


def _fraction(mark: str) -> str:
    """Return the pattern of numbers in which this mark can only be the decimal one."""
    grouped = f"(\\d+[{_OTHER_MARK[mark]}' \u00a0\u202f])+\\d*\\{mark}\\d+"
    not_a_group = rf"(0\d*|\d{{4,}})?\{mark}\d+|\d+\{mark}(\d\d?|\d{{4,}})"
    return _whole_cell(f"{grouped}|{not_a_group}|\\d*\\{mark}\\d+[eE][-+\u2212]?\\d+")


def _one_group(mark: str) -> str:
    """Return the pattern of numbers in which this mark could also separate thousands."""
    return _whole_cell(rf"[1-9]\d?\d?\{mark}\d{{3}}")


def _decimal_mark(table: FileTable, columns: Sequence[int], vocabulary: Vocabulary) -> str:
    """Find the mark from the cells that can be read in one way only."""
    semicolons = table.delimiter == ";"
    if not semicolons and not any(table.search(columns, ",", r"^\W*\d*,\d|\d,\d+\s*$")):
        return "."

    def votes(mark: str, among: list[int]) -> int:
        found = list(islice(table.search(among, mark, _fraction(mark)), _CELLS_THAT_VOTE))
        if not vocabulary.given:
            return len(found)
        return sum(fold(table.row(i)[j]) not in vocabulary.given for i, j in found)

    # The first column may hold names such as 1.1, so it decides only if the others do not.
    for among in ([j for j in columns if j > 0], [j for j in columns if j < 1]):
        points, commas = votes(".", among), votes(",", among)
        if points or commas:
            return "," if commas > points else "."
    for mark in ".,":
        if any(table.search(columns, mark, _whole_cell(rf"[1-9]\d?\d?(\{mark}\d{{3}}){{2,}}"))):
            return _OTHER_MARK[mark]
    # Semicolons go with decimal commas, so among them it is 1.234 that has two readings.
    doubtful = "." if semicolons else ","
    if found := next(table.search(columns, doubtful, _one_group(doubtful)), None):
        raise refusal(
            f"{table.place(*found)} could have a decimal mark or a thousands separator; "
            f"name the decimal mark with ",
            option("decimal", "."),
            " or ",
            option("decimal", ","),
        )
    return "," if any(table.search(columns, ",", _one_group(","))) else "."


def _doubt_points(table: FileTable, columns: Sequence[int], log: ReadingLog) -> None:
    """Point out counts such as 98, 120 and 1.340, where every point could separate thousands."""
    later = [j for j in columns if j] or list(columns)  # The first may hold names such as 1.1.
    first = next(table.search(later, ".", _whole_cell(r"\d+\.\d+")), None)
    if first is None or not re.match(_one_group("."), table.row(first[0])[first[1]]):
        return
    rows = table.rows([*range(min(len(table), 20)), first[0]])
    longest = max((len(row[j]) for row in rows for j in later if row[j].isdecimal()), default=0)
    if 0 < longest <= 3 and not any(table.search(later, ".", _fraction("."))):
        log.doubt(
            f"Took the point in {table.place(*first)} as a decimal mark; if it separates "
            "thousands, give ",
            option("decimal", ","),
            ", and if not, ",
            option("decimal", "."),
            ".",
        )
