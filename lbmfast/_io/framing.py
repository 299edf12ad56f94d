"""Finding the header and the body among a table's titles, comments and footnotes."""

import re
from bisect import bisect
from dataclasses import replace

from .._runtime.messages import Message
from .cells import Kind, Kinds
from .layout import Layout, header_misfit, square
from .log import ReadingLog, listed, numbered, option, quoted, refusal
from .options import Options
from .pattern import VALUES, Pattern
from .remedies import no_values
from .table import Table, used_width, width

_COMMENT = re.compile(r"#(\s|#|$)|//|```")
_RULE = re.compile(r"[\s+:]*([-=_]{3}[-=_\s+:]*)")
_UNITS = re.compile(r"(?i)[(\[]?units?[)\]]?")
_MOST_TITLES = 1000


def find_layout(table: Table, options: Options, kinds: Kinds, log: ReadingLog) -> Layout:
    """Separate the header and the body, and note everything else as skipped."""
    table = drop_empty_rows(table, log)
    table, comments = _drop_comments(table, kinds, bool(options.long), log)
    if not table:
        after = Message(" after ", option("skip", options.skip)) if options.skip else ""
        raise refusal("there is no table", after, ", only empty lines or comments")
    if options.long and _is_only_names(Pattern(table, kinds)):
        return _layout_of_pairs(table, comments, options, log)
    table = _drop_footer(table, Pattern(table, kinds), log)
    pattern = Pattern(table, kinds)
    if not pattern.columns and (options.header is None or pattern.width > 1):
        raise no_values(table)

    at, start = _find_header(table, pattern, options.header)
    header = None if at is None else table[at : at + 1]
    if options.header is not False and (at is None or not pattern.is_header(table.rows[at])):
        commented = _commented_header(comments, table[start if at is None else at :], pattern)
        if commented is not None:
            header, at, start = commented, None, start if at is None else at
            comments = comments.without([comments.lines.index(commented.lines[0])])
    if comments:
        log.notes.append(f"Skipped comments: {numbered(table.unit, comments.lines)}.")
    if above := [i for i in range(start) if i != at]:
        log.notes.append(f"Skipped above the data: {_excerpts(table, above)}.")
    if start == len(table):
        raise ValueError(f"there is a header on {table.line(start - 1)}, but no rows of data")
    if header is None and options.header is None:
        if start:
            _check_title(table, start - 1, pattern)
        if _is_short_numeric_header(table[start : start + 4], pattern):
            header, start = table[start : start + 1], start + 1
    return square(header, table[start:], log)


def _is_only_names(pattern: Pattern) -> bool:
    """Whether a long table has no column of values. Among its names may be NA or 7."""
    return not pattern.columns or (pattern.all_text and pattern.width == 2)


def _layout_of_pairs(table: Table, comments: Table, options: Options, log: ReadingLog) -> Layout:
    """Lay out a long table that holds only names. Its header looks like any other row."""
    if comments:
        log.notes.append(f"Skipped comments: {numbered(table.unit, comments.lines)}.")
    start = next((i for i, row in enumerate(table.rows) if used_width(row) > 1), 0)
    if start:
        log.notes.append(f"Skipped above the data: {_excerpts(table, list(range(start)))}.")
    table = table[start:]
    if len(table) == 1 and options.header is not False:
        raise no_values(table)
    asked = {*(options.columns or ()), *(options.drop or ())}
    if options.header or (options.header is None and not asked.isdisjoint(table.cells(0))):
        return square(table[:1], table[1:], log)
    return square(None, table, log)


def _excerpts(table: Table, rows: list[int]) -> str:
    return listed([f"{table.line(i)} ({quoted(table.rows[i])})" for i in rows], 3)


def drop_empty_rows(table: Table, log: ReadingLog) -> Table:
    empty = [i for i, row in enumerate(table.rows) if not row or row.isspace()]
    if empty:
        lines = [table.lines[i] for i in empty]
        log.notes.append(f"Skipped as empty: {numbered(table.unit, lines)}.")
    table = table.without(empty)
    # The rules of a Markdown or plain-text table stand around its header and at its end.
    edges = sorted({*range(len(table))[:4], *range(len(table))[-1:]})
    rules = [i for i in edges if _RULE.fullmatch(table.rows[i])]
    if rules:
        lines = [table.lines[i] for i in rules]
        log.notes.append(f"Skipped as a rule: {numbered(table.unit, lines)}.")
    return table.without(rules)


def _drop_comments(table: Table, kinds: Kinds, long: bool, log: ReadingLog) -> tuple[Table, Table]:
    """Return the table and its comments. A name such as ``#12`` or ``% cover`` is no comment."""
    marked = [i for i, row in enumerate(table.rows) if row.startswith(("#", "%", "//", "```"))]
    certain = {i for i in marked if _COMMENT.match(table.rows[i])}
    if table.delimiter == " ":  # KONECT's "% 8 4 3" is as wide as the edges below it.
        certain.update(i for i in marked if table.rows[i].startswith("%\n"))
    comments, like_data = marked, []
    plain = table.without(marked)
    if marked and (reference := plain if len(plain) > 1 else table.without(certain)):
        pattern = Pattern(reference, kinds)
        rows = table.rows
        pairs = long and _is_only_names(pattern)
        fits = pattern.fits if pairs else pattern.is_data
        like_data = [i for i in marked if width(rows[i]) >= pattern.width and fits(rows[i])]
        comments = sorted(set(marked) - (set(like_data) - certain))
    for i in like_data:
        if i in certain and table.rows[i][1] != "\n":
            log.doubt(
                f"Skipped {_excerpts(table, [i])} as a comment, though it looks like data; "
                "to keep such rows, remove the mark."
            )
            break
    for i in like_data:
        if i not in certain and table.rows[i][0] == "#" and len(like_data) < len(table) / 2:
            if kinds[table.cells(i)[0]] is Kind.TEXT:
                log.doubt(
                    f"Kept {_excerpts(table, [i])} in the table; "
                    "to make such a row a comment, put a space after the #."
                )
            break
    rows, lines = [table.rows[i] for i in comments], [table.lines[i] for i in comments]
    return table.without(comments), Table(rows, lines, table.delimiter)


def _drop_footer(table: Table, pattern: Pattern, log: ReadingLog) -> Table:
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
            log.notes.append(f"Skipped below the data: {_excerpts(table, below)}.")
            return table[:i]
    return table


def _find_header(table: Table, pattern: Pattern, stated: bool | None) -> tuple[int | None, int]:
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


def _starts_with_data(row: str, pattern: Pattern) -> bool:
    found = pattern.of(row)
    return sum(kind in VALUES for kind in found) > found.count(Kind.TEXT) - pattern.named


def _last_header_row(table: Table, at: int, pattern: Pattern) -> tuple[int, int]:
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


def _commented_header(comments: Table, body: Table, pattern: Pattern) -> Table | None:
    """The header that NumPy and QIIME write as a comment, just above the data."""
    at = bisect(comments.lines, body.lines[0]) - 1 if body else -1
    # Among spaces, any sentence may have as many words as the table has columns.
    if at < 0 or (body.delimiter == " " and comments.lines[at] < body.lines[0] - 1):
        return None
    if width(body.rows[0]) < pattern.width or not body.cells(0)[0]:
        return None
    row = comments.rows[at]
    # A lone mark in line with the columns is the first one's title, even if the others are numbers.
    filled = used_width(row) >= max(used_width(body.rows[0]), 2)
    aligned = row.startswith("#\n") and width(row) == pattern.width and filled
    if aligned and body.delimiter != " ":
        return comments[at : at + 1]
    # The mark itself can be the name of the first column, if that holds names or a count.
    has_names = pattern.named or (_counts_rows(body) and body.delimiter != " ")
    for candidate in [row.lstrip("#%").lstrip(), *[row] * has_names]:
        if width(candidate) == pattern.width > 1 and pattern.is_header(candidate):
            return replace(comments[at : at + 1], rows=[candidate])
    return None


def _check_title(table: Table, row: int, pattern: Pattern) -> None:
    """Refuse to drop what is more likely a header of the wrong width than a title."""
    filled = sum(map(bool, table.cells(row)))
    if filled >= max(pattern.width / 2, 2) and table.lines[row] + 1 == table.lines[row + 1]:
        raise header_misfit(table[row : row + 1], pattern.width)


def _is_short_numeric_header(top: Table, pattern: Pattern) -> bool:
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
