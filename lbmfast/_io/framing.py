"""Finding the header and the body among a table's titles, comments, annotations and footnotes."""

import re
from collections.abc import Sequence

import numpy as np

from .._runtime.messages import Message
from .cells import VALUE_KINDS, CellKind
from .delimiters import COMMENT_MARKS, GAPS, SPACES
from .layout import HeaderRow, TableLayout, check_widths, header_misfit
from .log import ReadingLog, numbered, option, refusal
from .options import ReadOptions
from .pattern import RowPattern
from .remedies import no_values
from .table import FileTable, first_bytes, used_width

_SURELY_A_COMMENT = re.compile(r"#(\s|#|$)|//|```")
_RULE = re.compile(r"[\s+:]*([-=_]{3}[-=_\s+:]*)")
_UNITS = re.compile(r"(?i)[(\[]?units?[)\]]?")
_MOST_TITLES = 1000


def find_layout(table: FileTable, options: ReadOptions, log: ReadingLog) -> TableLayout:
    """Separate the header and the body, and note everything else as skipped."""
    table, comments = _split_off_comments(drop_empty_rows(table, log), options, log)
    if not table:
        after = Message(" after ", option("skip", options.skip)) if options.skip else ""
        raise refusal("there is no table", after, ", only empty lines or comments")
    pattern = RowPattern(table, options.vocabulary)
    if _is_only_names(pattern, options):
        header, body = _split_pairs(table, options, log)
    else:
        if (end := _start_of_footer(table, pattern)) < len(table):
            log.notes.append(f"Skipped below the data: {table.excerpts(range(end, len(table)))}.")
            table = table[:end]
            pattern = RowPattern(table, options.vocabulary)
        if not pattern.columns and (options.header is None or pattern.width > 1):
            raise no_values(table)
        header, body = _split_top(table, comments, pattern, options.header, log)
    if lines := [line for line in comments.lines.tolist() if not header or line != header.line]:
        log.notes.append(f"Skipped comments: {numbered(table.unit, lines)}.")
    return check_widths(header, body, log)


def drop_empty_rows(table: FileTable, log: ReadingLog) -> FileTable:
    """Leave out empty rows, and the rules that a Markdown table has near its top and at its end."""
    if (empty := np.flatnonzero(table.used_widths == 0)).size:
        log.notes.append(f"Skipped as empty: {numbered(table.unit, table.lines[empty].tolist())}.")
    table = table.without(empty)
    edges = sorted({*range(len(table))[:4], *range(len(table))[-1:]})
    rows = zip(edges, table.rows(edges), strict=True)
    if rules := [i for i, row in rows if _RULE.fullmatch(" ".join(row))]:
        log.notes.append(f"Skipped as a rule: {numbered(table.unit, table.lines[rules].tolist())}.")
    return table.without(rules)


def _split_off_comments(
    table: FileTable, options: ReadOptions, log: ReadingLog
) -> tuple[FileTable, FileTable]:
    """Return the table and its comments. A name such as ``#12`` or ``% cover`` is no comment."""
    if not table:
        return table, table
    suspects = np.flatnonzero(np.isin(first_bytes(table.column(0)), list(b"#%/`"))).tolist()
    rows = dict(zip(suspects, table.rows(suspects), strict=True))
    marked = [i for i in suspects if rows[i][0].startswith(COMMENT_MARKS)]
    # KONECT's comment "% 8 4 3" is as wide as the edges below it.
    lone_marks = ("#", "%") if table.delimiter == SPACES else ("#",)
    sure = [i for i in marked if _SURELY_A_COMMENT.match(rows[i][0]) or rows[i][0] in lone_marks]
    reference = table.without(marked if len(table) > len(marked) + 1 else sure)
    like_data = []
    if marked and reference:
        pattern = RowPattern(reference, options.vocabulary)
        fits = pattern.fits if _is_only_names(pattern, options) else pattern.is_data
        like_data = [i for i in marked if len(rows[i]) >= pattern.width and fits(rows[i])]
    kept = sorted(set(like_data).difference(sure))
    if skipped := [i for i in sorted(set(like_data) & set(sure)) if rows[i][0] not in lone_marks]:
        log.doubt(
            f"Skipped {table.excerpts(skipped[:1])} as a comment, though it looks like data; "
            "to keep such rows, remove the mark."
        )
    hashed = [i for i in kept if re.match("#(?!N/A$)", rows[i][0], re.IGNORECASE)]
    if hashed and len(like_data) < len(table) / 2:
        log.doubt(
            f"Kept {table.excerpts(hashed[:1])} in the table; "
            "to make such a row a comment, put a space after the #."
        )
    comments = sorted(set(marked).difference(kept))
    return table.without(comments), table[comments]


def _is_only_names(pattern: RowPattern, options: ReadOptions) -> bool:
    """Whether a long table has no column of values. Among its names may be NA or 7."""
    has_no_values = not pattern.columns or (pattern.all_text and pattern.width == 2)
    return has_no_values and bool(options.long or options.network)


def _split_pairs(
    table: FileTable, options: ReadOptions, log: ReadingLog
) -> tuple[HeaderRow | None, FileTable]:
    """Split a long table that holds only names, whose header looks like any other row."""
    start = int((table.used_widths > 1).argmax())
    _note_titles(table, range(start), log)
    table = table[start:]
    if len(table) == 1 and options.header is not False:
        raise no_values(table)
    asked = {*(options.columns or ()), *(options.drop or ())}
    if options.header or (options.header is None and not asked.isdisjoint(table.row(0))):
        return HeaderRow.at(table, 0), table[1:]
    return None, table


def _start_of_footer(table: FileTable, pattern: RowPattern) -> int:
    """Find the closing lines of text, other than named rows whose cells are all empty."""
    end = len(table)
    while end > max(len(table) - _MOST_TITLES, 0) and not pattern.has_values(table.row(end - 1)):
        end -= 1
    for i in range(end, len(table)) if end and pattern.has_values(table.row(end - 1)) else ():
        is_apart = table.lines[i] > table.lines[i - 1] + 1
        is_lone = table.used_widths[i] == 1 and (table.widths[i] == 1 or not pattern.named)
        if is_apart or (is_lone and pattern.width > 1):
            return i
    return len(table)


def _split_top(
    table: FileTable, comments: FileTable, pattern: RowPattern, stated: bool | None, log: ReadingLog
) -> tuple[HeaderRow | None, FileTable]:
    """Return the header, if there is one, and the body. `stated` is the option `header`."""
    start, has_header = _first_row_of_table(table, pattern, stated)
    titles, table = table[:start], table[start:]
    header = None
    if stated is not False and not (has_header and pattern.is_header(table.row(0))):
        header = _commented_header(comments, table, pattern)
    if header is None and has_header:
        names = _row_of_names(table, pattern)
        _note_titles(table, range(names), log)
        header, table = HeaderRow.at(table, names), table[names + 1 :]
        if not table:
            raise ValueError(
                f"there is a header on {table.unit} {header.line}, but no rows of data"
            )
        table = skip_annotation(header.titles, table, pattern, log, below_groups=names > 0)
    elif header is not None:
        table = skip_annotation(header.titles, table, pattern, log)
    elif stated is None:
        # A full row right above the data is more likely a header of the wrong width than a title.
        is_adjacent = start and titles.lines[-1] + 1 == table.lines[0]
        if is_adjacent and sum(map(bool, titles.row(-1))) >= max(pattern.width / 2, 2):
            raise header_misfit(HeaderRow.at(titles, -1), table, pattern.width)
        if _is_short_numeric_header(table, pattern):
            header, table = HeaderRow.at(table, 0), table[1:]
    _note_titles(titles, range(start), log)
    return header, table


def _note_titles(table: FileTable, rows: Sequence[int], log: ReadingLog) -> None:
    if rows:
        log.notes.append(f"Skipped above the data: {table.excerpts(rows)}.")


def _first_row_of_table(
    table: FileTable, pattern: RowPattern, stated: bool | None
) -> tuple[int, bool]:
    """Return the first row below any titles, and whether it is a header."""
    top, row = range(min(len(table), _MOST_TITLES)), table.row
    if stated is False:
        return next(
            (i for i in top if used_width(row(i)) > 1 or pattern.has_values(row(i))), 0
        ), False
    for i in top:
        if pattern.is_header(row(i)):
            return i, True
        if pattern.is_data(row(i)):
            break
    first = next((i for i in top if pattern.fits(row(i)) and pattern.has_values(row(i))), 0)
    if stated:
        return next(
            (i for i in top if pattern.fits(row(i)) and used_width(row(i)) > 1), first
        ), True
    # A short row with values in it could be a damaged row of data, so it stays to be checked.
    for i in range(first):
        kinds = pattern.kinds(row(i))
        if sum(kind in VALUE_KINDS for kind in kinds) > kinds.count(CellKind.TEXT) - pattern.named:
            return i, False
    return first, False


def _row_of_names(table: FileTable, pattern: RowPattern) -> int:
    """Choose the header among the rows of words at the top.

    It is the first, unless that is a title or names groups of columns, and a later row has a
    different name for each column.
    """
    for i in range(1, min(len(table) - 1, _MOST_TITLES)):
        above, row = table.rows([i - 1, i])
        if not pattern.is_header(row) or _UNITS.fullmatch(row[0]):
            break
        groups, names = pattern.over_values(above), pattern.over_values(row)
        is_grouped = len(set(groups)) < len(groups) or "" in above[1 : pattern.width]
        is_title = table.lines[i] > table.lines[i - 1] + 1 or table.delimiter == SPACES
        if len(set(names)) == len(names) and all(re.search(r"\w", name) for name in names):
            return i if is_grouped or (i == 1 and is_title and len(names) > 1) else 0
        if not is_grouped:
            break
    return 0


def skip_annotation(
    titles: list[str],
    body: FileTable,
    pattern: RowPattern,
    log: ReadingLog,
    below_groups: bool = False,
) -> FileTable:
    """Skip the rows of words between the header and the numbers, with a warning."""
    count = 0
    for i in range(min(len(body) - 1, _MOST_TITLES)):
        row = body.row(i)
        is_unnamed = not re.search(r"\w", row[0]) or _UNITS.fullmatch(row[0])
        is_units = is_unnamed and pattern.is_header(row) and not pattern.has_values(row)
        if pattern.is_words(row) or is_units:
            count = i + 1
        elif pattern.has_words or set(pattern.kinds(pattern.over_values(row))) != {CellKind.WORD}:
            break  # A row of yes and no is annotation only if other words follow it.
    # pandas gives the title of the row names a line of its own: in a printed frame, and below
    # several rows of column names.
    is_printed = body.delimiter in GAPS and len(titles) < pattern.width
    has_levels = below_groups or (count and bool(body.row(count - 1)[0]) == bool(titles[0]))
    if (is_printed or has_levels) and count + 1 < len(body):
        count += not any(pattern.over_values(body.row(count)))
    if count:
        skipped = f"Skipped as annotation below the header: {body.excerpts(range(count))}"
        log.doubt(
            f"{skipped}. If such words are answers, give each a number with ",
            option("recode"),
            f"; if {body.line(0)} is the header, give ",
            option("skip", int(body.lines[0]) - 1),
            ".",
        )
    return body[count:]


def _commented_header(
    comments: FileTable, body: FileTable, pattern: RowPattern
) -> HeaderRow | None:
    """Return the header that NumPy and QIIME write as a comment, just above the data."""
    at = int(np.searchsorted(comments.lines, body.lines[0])) - 1
    if at < 0 or body.widths[0] < pattern.width or not body.row(0)[0]:
        return None
    row, line = HeaderRow.at(comments, at)
    is_spaced = body.delimiter == SPACES
    # Among spaces, any sentence may have as many words as the table has columns.
    if is_spaced and line < body.lines[0] - 1:
        return None
    # A lone mark in line with the columns is the first one's title, even if the others are numbers.
    is_full = len(row) == pattern.width and used_width(row) >= max(body.used_widths[0], 2)
    if row[0] == "#" and is_full and not is_spaced:
        return HeaderRow(row, line)
    # The mark itself can be the title of the first column, if that holds names or a count.
    has_names = pattern.named or (_counts_rows(body) and not is_spaced)
    unmarked = "\n".join(row).lstrip("#%").lstrip().split("\n")
    for titles in [unmarked, *[row] * has_names]:
        if len(titles) == pattern.width > 1 and pattern.is_header(titles):
            return HeaderRow(titles, line)
    return None


def _is_short_numeric_header(table: FileTable, pattern: RowPattern) -> bool:
    """Whether the first row is R's header, one field short, with numbers for names."""
    if len(table) < 2 or table.widths[0] != pattern.width - 1:
        return False
    if table.used_widths[1] < pattern.width and pattern.width - 1 not in pattern.columns:
        return False
    if pattern.named:
        return pattern.kinds(table.row(0))[0] is not CellKind.TEXT
    return _counts_rows(table[1:])


def _counts_rows(body: FileTable) -> bool:
    """Whether the first column begins like a count of the rows."""
    return body[:3].texts(0) in (["1", "2"], ["1", "2", "3"], ["0", "1"], ["0", "1", "2"])
