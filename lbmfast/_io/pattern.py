"""What a table's rows of data look like, to tell them from its header and its titles."""

from collections import Counter

from .cells import Kind, Kinds
from .table import Table, used_width, width

VALUES = (Kind.NUMBER, Kind.WORD, Kind.MISSING)
_PROBED_CELLS = 5000


class Pattern:
    """What a row of data looks like, judged from the lower half of the table."""

    def __init__(self, table: Table, kinds: Kinds) -> None:
        self.kinds = kinds
        lower = table.rows[len(table) // 2 :]
        wanted = min(max(_PROBED_CELLS // width(lower[0]), 3), 50)
        rows = [self.of(row) for row in lower[:: max(len(lower) // wanted, 1)]]
        usual = Counter(map(len, rows)).most_common(1)[0][0]
        self.all_text = all(
            Kind.TEXT in column
            for column in zip(*(r for r in rows if len(r) == usual), strict=True)
        )
        rows = [row for row in rows if any(kind in VALUES for kind in row)] or rows
        self.width = Counter(sorted(map(len, rows), reverse=True)).most_common(1)[0][0]
        columns = [set(c) for c in zip(*(r for r in rows if len(r) == self.width), strict=True)]
        self.has_words = any(Kind.WORD in c and Kind.TEXT not in c for c in columns)
        valued = [j for j, column in enumerate(columns) if not column.isdisjoint(VALUES)]
        self.columns = [j for j in valued if Kind.TEXT not in columns[j]] or valued
        self.named = Kind.TEXT in columns[0]

    def of(self, row: str) -> list[Kind]:
        return list(map(self.kinds.__getitem__, row.split("\n")))

    def has_values(self, row: str) -> bool:
        return any(kind in VALUES for kind in self.of(row))

    def _count(self, row: str) -> Counter[Kind]:
        """Count a row's cells in the columns of values, allowing for a header one field short."""
        found = self.of(row)
        if len(found) == self.width - 1 and self.columns[-1:] == [len(found)]:
            found.insert(0, Kind.BLANK)
        return Counter(found[j] for j in self.columns if j < len(found))

    def fits(self, row: str) -> bool:
        return width(row) >= self.width - 1 and used_width(row) <= self.width

    def is_data(self, row: str) -> bool:
        """Whether values fill most of the row."""
        count = self._count(row)
        return self.fits(row) and sum(count[kind] for kind in VALUES) > len(self.columns) / 2

    def is_header(self, row: str) -> bool:
        """Whether names fill most of the row."""
        count = self._count(row)
        names = count[Kind.TEXT]
        if not self.has_words and (names or (len(self.columns) == 1 and self.width > 1)):
            names += count[Kind.WORD]  # columns called y or n
        corner = self.columns[:1] == [0] and row.startswith("\n")  # over numbered rows
        if corner and len(self.columns) == 1:  # The other columns are text, like their titles.
            return used_width(row) == self.width > 1
        return self.fits(row) and names > (len(self.columns) - corner) / 2

    def names(self, row: str) -> list[str]:
        cells = row.split("\n")
        return [cells[j].strip() for j in self.columns if j < len(cells)]
