"""What a table's rows of data look like, to tell them from its header and its titles."""

import re
from collections import Counter

from .cells import VALUE_KINDS, CellKind, Vocabulary, resembles_missing, resembles_value
from .table import FileTable, used_width

_PROBED_CELLS = 2000


class RowPattern:
    """What a row of data looks like, judged from some rows in the lower half of the table.

    Attributes
    ----------
    width : int
        The number of cells in such a row.
    columns : list of int
        The columns that hold values.
    named : bool
        Whether the first column holds text.
    has_words : bool
        Whether some column holds words that stand for numbers, such as yes and no.
    all_text : bool
        Whether every column holds some text.
    """

    def __init__(self, table: FileTable, vocabulary: Vocabulary) -> None:
        self.vocabulary, self.kinds = vocabulary, vocabulary.kinds
        lower = range(len(table) // 2, len(table))
        wanted = min(max(_PROBED_CELLS // table.widths[lower[0]], 3), 50)
        rows = list(map(self.kinds, table.rows(lower[:: max(len(lower) // wanted, 1)])))
        self.all_text = all(CellKind.TEXT in column for column in _kinds_by_column(rows))
        valued = [row for row in rows if not VALUE_KINDS.isdisjoint(row)] or rows
        # In a short table, the lower half may begin with a row of annotation that has an NA.
        if CellKind.NUMBER in valued[-1] and CellKind.NUMBER not in valued[0]:
            valued = valued[CellKind.TEXT in valued[0][1:] :]
        columns = _kinds_by_column(sorted(valued, key=len, reverse=True))
        self.width, self.named = len(columns), CellKind.TEXT in columns[0]
        mixed = [j for j, column in enumerate(columns) if not column.isdisjoint(VALUE_KINDS)]
        self._pure = [j for j in mixed if CellKind.TEXT not in columns[j]]
        self.columns = self._pure or mixed
        self.has_words = any(CellKind.WORD in columns[j] for j in self._pure)

    def has_values(self, row: list[str]) -> bool:
        return not VALUE_KINDS.isdisjoint(map(self.vocabulary.__getitem__, row))

    def over_values(self, row: list[str]) -> list[str]:
        """Return a row's cells in the columns of values, allowing for a header one field short."""
        if len(row) == self.width - 1 and self.columns[-1:] in ([len(row)], [used_width(row)]):
            row = ["", *row]
        return [row[j] for j in self.columns if j < len(row)]

    def fits(self, row: list[str]) -> bool:
        """Whether the row is as wide as the data, or one field short."""
        return len(row) >= self.width - 1 and used_width(row) <= self.width

    def is_data(self, row: list[str]) -> bool:
        """Whether values fill most of the row."""
        values = sum(map(VALUE_KINDS.__contains__, self.kinds(self.over_values(row))))
        return self.fits(row) and values > len(self.columns) / 2

    def is_header(self, row: list[str]) -> bool:
        """Whether names fill most of the row."""
        kinds = self.kinds(self.over_values(row))
        names = kinds.count(CellKind.TEXT)
        if not self.has_words and (names or (len(self.columns) == 1 and self.width > 1)):
            names += kinds.count(CellKind.WORD)  # Columns may be called y or n.
        corner = self.columns[:1] == [0] and not row[0]  # It stands over numbered rows.
        if corner and len(self.columns) == 1:  # The other columns are text, like their titles.
            return used_width(row) == self.width > 1
        return self.fits(row) and names > (len(self.columns) - corner) / 2

    def is_words(self, row: list[str]) -> bool:
        """Whether the row has words, and no value, where the data have numbers."""
        cells = self.over_values(row)
        kinds = self.kinds(cells)
        is_full = len(row) >= self.width and self.fits(row)
        if not (self._pure and is_full) or CellKind.NUMBER in kinds + self.kinds(row[1:]):
            return False
        if CellKind.WORD in kinds and (self.has_words or self.vocabulary.answers):
            return False
        # One word among missing cells, or in the only column of values, is rather a bad cell.
        texts = [cell for cell in cells if self.vocabulary[cell] is CellKind.TEXT]
        words = [text for text in texts if re.search(r"[^\W\d]", text)]
        has_word = any(not (resembles_value(word) or resembles_missing(word)) for word in words)
        return has_word and len(texts) + kinds.count(CellKind.WORD) > 1


def _kinds_by_column(rows: list[list[CellKind]]) -> list[set[CellKind]]:
    """Return the kinds of cell in each column, among the rows of the commonest width."""
    width = Counter(map(len, rows)).most_common(1)[0][0]
    return list(map(set, zip(*(row for row in rows if len(row) == width), strict=True)))
