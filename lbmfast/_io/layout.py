"""Finding the header and the body among a table's titles, comments and footnotes."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from . import limits
from .account import Account, counted, listed, numbered, option, quoted
from .cells import Kind, Kinds
from .delimited import delimiter_advice
from .options import Options
from .table import Table, used_width, width

_VALUES = (Kind.NUMBER, Kind.WORD, Kind.MISSING)
_COMMENT = re.compile(r"#(\s|#|$)|//|```")
_RULE = re.compile(r"[\s+:]*([-=_]{3}[-=_\s+:]*)")
_UNITS = re.compile(r"(?i)[(\[]?units?[)\]]?")
_PROBED_CELLS = 5000
_MOST_TITLES = 1000


@dataclass(frozen=True)
class Layout:
    """A table's header and body, all rows of one width.

    Attributes
    ----------
    body : Table
    width : int
    header : Table or None
        The one row of column names.
    short_header : bool
        Whether the header had no field over the row names, as R writes it.
    """

    body: Table
    width: int
    header: Table | None = None
    short_header: bool = False


class _Pattern:
    """What a row of data looks like, judged from the lower half of the table."""

    def __init__(self, table: Table, kinds: Kinds) -> None:
        self.kinds = kinds
        lower = table.rows[len(table) // 2 :]
        wanted = min(max(_PROBED_CELLS // width(lower[0]), 3), 50)
        rows = [self.of(row) for row in lower[:: max(len(lower) // wanted, 1)]]
        rows = [row for row in rows if any(kind in _VALUES for kind in row)] or rows
        self.width = Counter(sorted(map(len, rows), reverse=True)).most_common(1)[0][0]
        columns = [set(c) for c in zip(*(r for r in rows if len(r) == self.width), strict=True)]
        self.has_words = any(Kind.WORD in c and Kind.TEXT not in c for c in columns)
        valued = [j for j, column in enumerate(columns) if not column.isdisjoint(_VALUES)]
        self.columns = [j for j in valued if Kind.TEXT not in columns[j]] or valued
        self.named = Kind.TEXT in columns[0]

    def of(self, row: str) -> list[Kind]:
        return list(map(self.kinds.__getitem__, row.split("\n")))

    def has_values(self, row: str) -> bool:
        return any(kind in _VALUES for kind in self.of(row))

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
        return self.fits(row) and sum(count[kind] for kind in _VALUES) > len(self.columns) / 2

    def is_header(self, row: str) -> bool:
        """Whether names fill most of the row."""
        count = self._count(row)
        names = count[Kind.TEXT]
        if not self.has_words and (names or (len(self.columns) == 1 and self.width > 1)):
            names += count[Kind.WORD]  # columns called y or n
        corner = self.columns[:1] == [0] and row.startswith("\n")  # over numbered rows
        return self.fits(row) and names > (len(self.columns) - corner) / 2

    def names(self, row: str) -> list[str]:
        cells = row.split("\n")
        return [cells[j].strip() for j in self.columns if j < len(cells)]


def find_layout(table: Table, options: Options, kinds: Kinds, account: Account) -> Layout:
    """Separate the header and the body, and note everything else as skipped."""
    table = _drop_empty_rows(table, account)
    table, comments = _drop_comments(table, kinds, account)
    if not table:
        after = f" after {option('skip', options.skip)}" if options.skip else ""
        raise ValueError(f"there is no table{after}, only empty lines or comments")
    table = _drop_footer(table, _Pattern(table, kinds), account)
    pattern = _Pattern(table, kinds)
    if not pattern.columns and options.header is None:
        raise _no_values(table)

    at, start = _find_header(table, pattern, options.header)
    header = None if at is None else table[at : at + 1]
    if options.header is not False and (at is None or not pattern.is_header(table.rows[at])):
        commented = _commented_header(comments, table[start if at is None else at :], pattern)
        if commented is not None:
            header, at, start = commented, None, start if at is None else at
            comments = comments.without([comments.lines.index(commented.lines[0])])
    if comments:
        account.notes.append(f"Skipped comments: {numbered(table.unit, comments.lines)}.")
    if above := [i for i in range(start) if i != at]:
        account.notes.append(f"Skipped above the data: {_excerpts(table, above)}.")
    if start == len(table):
        raise ValueError(f"there is a header on {table.line(start - 1)}, but no rows of data")
    if header is None and options.header is None:
        if start:
            _check_title(table, start - 1, pattern)
        if _is_short_numeric_header(table[start : start + 4], pattern):
            header, start = table[start : start + 1], start + 1
    return _square(header, table[start:], account)


def _excerpts(table: Table, rows: list[int]) -> str:
    return listed([f"{table.line(i)} ({quoted(table.rows[i])})" for i in rows], 3)


def _no_values(table: Table) -> ValueError:
    if len(table) == 1:
        return ValueError(f"there are no rows of data, only {_excerpts(table, [0])}")
    place = table.place(1, min(1, width(table.rows[1]) - 1))
    return ValueError(
        f"no column holds numbers, y/n, yes/no or true/false; see {place}"
        + delimiter_advice(table.delimiter)
    )


def _drop_empty_rows(table: Table, account: Account) -> Table:
    empty = [i for i, row in enumerate(table.rows) if not row or row.isspace()]
    if empty:
        lines = [table.lines[i] for i in empty]
        account.notes.append(f"Skipped as empty: {numbered(table.unit, lines)}.")
    table = table.without(empty)
    # The rules of a Markdown or plain-text table stand around its header and at its end.
    edges = sorted({*range(len(table))[:4], *range(len(table))[-1:]})
    rules = [i for i in edges if _RULE.fullmatch(table.rows[i])]
    if rules:
        lines = [table.lines[i] for i in rules]
        account.notes.append(f"Skipped as a rule: {numbered(table.unit, lines)}.")
    return table.without(rules)


def _drop_comments(table: Table, kinds: Kinds, account: Account) -> tuple[Table, Table]:
    """Return the table and its comments. A name such as ``#12`` or ``% cover`` is no comment."""
    marked = [i for i, row in enumerate(table.rows) if row.startswith(("#", "%", "//", "```"))]
    certain = {i for i in marked if _COMMENT.match(table.rows[i])}
    comments, like_data = marked, []
    plain = table.without(marked)
    if marked and (reference := plain if len(plain) > 1 else table.without(certain)):
        pattern = _Pattern(reference, kinds)
        rows = table.rows
        like_data = [
            i for i in marked if width(rows[i]) >= pattern.width and pattern.is_data(rows[i])
        ]
        comments = sorted(set(marked) - (set(like_data) - certain))
    for i in like_data:
        if i in certain and table.rows[i][1] != "\n":
            account.doubts.append(
                f"Skipped {_excerpts(table, [i])} as a comment, though it looks like data; "
                "to keep such rows, remove the mark."
            )
            break
    for i in like_data:
        if i not in certain and table.rows[i][0] == "#" and len(like_data) < len(table) / 2:
            if kinds[table.cells(i)[0]] is Kind.TEXT:
                account.doubts.append(
                    f"Kept {_excerpts(table, [i])} in the table; "
                    "to make such a row a comment, put a space after the #."
                )
            break
    rows, lines = [table.rows[i] for i in comments], [table.lines[i] for i in comments]
    return table.without(comments), Table(rows, lines, table.delimiter)


def _drop_footer(table: Table, pattern: _Pattern, account: Account) -> Table:
    """Drop closing lines of text, unless they could be named rows whose cells are all empty."""
    end = len(table)
    while end and not pattern.has_values(table.rows[end - 1]):
        end -= 1
    if end == 0:
        return table
    for i in range(end, len(table)):
        row = table.rows[i]
        apart = table.lines[i] > table.lines[i - 1] + 1
        lone = used_width(row) == 1 and (width(row) == 1 or not pattern.named)
        if apart or (lone and pattern.width > 1):
            below = list(range(i, len(table)))
            account.notes.append(f"Skipped below the data: {_excerpts(table, below)}.")
            return table[:i]
    return table


def _find_header(table: Table, pattern: _Pattern, stated: bool | None) -> tuple[int | None, int]:
    """Return the index of the header, if there is one, and that of the first row of data."""
    rows = table.rows
    top = range(min(len(rows), _MOST_TITLES))
    if stated is False:
        return None, next(
            (i for i in top if used_width(rows[i]) > 1 or pattern.has_values(rows[i])), 0
        )
    for i in top:
        if pattern.is_header(rows[i]):
            return _last_header_row(table, i, pattern)
        if pattern.is_data(rows[i]):
            break
    first = next((i for i in top if pattern.fits(rows[i]) and pattern.has_values(rows[i])), 0)
    if stated:
        first = next((i for i in top if pattern.fits(rows[i]) and used_width(rows[i]) > 1), first)
        return first, first + 1
    # A short row with a value in it could be a damaged row of data, so it stays for the check.
    return None, next((i for i in range(first) if _starts_with_data(rows[i], pattern)), first)


def _starts_with_data(row: str, pattern: _Pattern) -> bool:
    found = pattern.of(row)
    return sum(kind in _VALUES for kind in found) > found.count(Kind.TEXT) - pattern.named


def _last_header_row(table: Table, at: int, pattern: _Pattern) -> tuple[int, int]:
    """Pass over a row of group names above the column names, or a row of units below them."""
    below = at + 1
    if below + 1 >= len(table) or not pattern.is_header(table.rows[below]):
        return at, below
    upper, lower = pattern.names(table.rows[at]), pattern.names(table.rows[below])
    label = table.cells(below)[0]
    distinct = len(set(lower)) == len(lower) and all(re.search(r"\w", n) for n in lower)
    grouped = len(set(upper)) < len(upper) or "" in table.cells(at)[1 : pattern.width]
    titled = table.lines[below] > table.lines[at] + 1 or table.delimiter == " "
    if _UNITS.fullmatch(label):
        return at, below + 1
    if distinct and (grouped or (titled and len(lower) > 1)):
        return below, below + 1
    has_names = pattern.named or 0 not in pattern.columns or len(lower) > 2
    if has_names and not re.search(r"\w", label) and not pattern.has_values(table.rows[below]):
        return at, below + 1
    return at, below


def _commented_header(comments: Table, body: Table, pattern: _Pattern) -> Table | None:
    """The header that NumPy and QIIME write as a comment, just above the data."""
    if not body or body.lines[0] - 1 not in comments.lines:
        return None
    if width(body.rows[0]) < pattern.width or not body.cells(0)[0]:
        return None
    at = comments.lines.index(body.lines[0] - 1)
    row = comments.rows[at]
    # The mark itself can be the name of the first column, if that holds names or a count.
    has_names = pattern.named or (_counts_rows(body) and body.delimiter != " ")
    for candidate in [row.lstrip("#%").lstrip(), *[row] * has_names]:
        if width(candidate) == pattern.width > 1 and pattern.is_header(candidate):
            return replace(comments[at : at + 1], rows=[candidate])
    return None


def _check_title(table: Table, row: int, pattern: _Pattern) -> None:
    """Refuse to drop what is more likely a header of the wrong width than a title."""
    filled = sum(map(bool, table.cells(row)))
    if filled >= max(pattern.width / 2, 2) and table.lines[row] + 1 == table.lines[row + 1]:
        raise _header_misfit(table[row : row + 1], pattern.width)


def _header_misfit(header: Table, columns: int) -> ValueError:
    return ValueError(
        f"{header.line(0)} has {counted(used_width(header.rows[0]), 'name')}, but the rows below "
        f"have {counted(columns, 'cell')}; if it is a title, give {option('skip', header.lines[0])}"
        + delimiter_advice(header.delimiter)
    )


def _is_short_numeric_header(top: Table, pattern: _Pattern) -> bool:
    """Whether the first row is R's header, one field short, with numbers for names."""
    if len(top) < 2 or width(top.rows[0]) != pattern.width - 1:
        return False
    if used_width(top.rows[1]) < pattern.width and pattern.width - 1 not in pattern.columns:
        return False
    if pattern.named:
        return pattern.of(top.rows[0])[0] is not Kind.TEXT
    return _counts_rows(top[1:])


def _counts_rows(body: Table) -> bool:
    """Whether the first column begins like a count of the rows."""
    first = [body.cells(i)[0] for i in range(min(len(body), 3))]
    return len(first) > 1 and first in (list("123")[: len(first)], list("012")[: len(first)])


def _square(header: Table | None, body: Table, account: Account) -> Layout:
    """Give every row the same width. Only blank cells at the end of a row may differ."""
    widths = list(map(width, body.rows))
    used = [
        full if row[-1:].strip() else used_width(row)
        for row, full in zip(body.rows, widths, strict=True)
    ]
    columns = max(used)
    if min(widths) < columns:
        raise _ragged(body, widths, used, header)

    short = False
    if header is not None:
        row = header.rows[0]
        names = used_width(row)
        short = names == columns - 1 and width(row) < min(widths) and bool(header.cells(0)[0])
        if names > min(widths) or (width(row) < columns and not short):
            raise _header_misfit(header, columns)
        columns = max(columns, names)
        header = replace(header, rows=[_cut("\n" * short + row, columns)])
    limits.check_shape((len(body), columns))
    if max(widths) > columns:
        account.notes.append(f"Skipped as empty: everything after column {columns}.")
        body = replace(body, rows=[_cut(row, columns) for row in body.rows])
    return Layout(body, columns, header, short)


def _cut(row: str, columns: int) -> str:
    return row.rsplit("\n", width(row) - columns)[0]


def _ragged(body: Table, widths: list[int], used: list[int], header: Table | None) -> ValueError:
    votes = widths if header is None else [width(header.rows[0]), *widths]
    usual = Counter(votes).most_common(1)[0][0]
    needed = min(usual, max(used))
    odd = next(i for i in range(len(body)) if used[i] > usual or widths[i] < needed)
    advice = delimiter_advice(body.delimiter)
    if odd == 0 and header is None:
        advice = f"; if it is a title, give {option('skip', body.lines[0])}{advice}"
    return ValueError(
        f"{body.line(odd)} has {counted(widths[odd], 'cell')} instead of {usual:,} "
        f"({quoted(body.rows[odd])}){advice}"
    )
