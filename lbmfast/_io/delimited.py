"""Splitting text into cells, with Arrow's CSV parser."""

import csv
import re
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.csv

from . import limits
from .delimiters import split_line, standardise
from .source import parsing
from .table import TEXT, ColumnGroup, FileTable, group_columns


def split_text(data: bytes, delimiter: str, first_line: int = 1) -> FileTable:
    """Split UTF-8 text with line feeds into a table, whose lines count from `first_line`."""
    data, separator = standardise(data if data.endswith(b"\n") else data + b"\n", delimiter)
    line_ends = _find_all(data, "\n")
    limits.check_lines(len(line_ends))
    # A cell takes at least one byte, so shorter text cannot pass a limit.
    if len(data) > min(limits.MAX_CELLS, limits.MAX_SIDE):
        limits.check_shape((len(line_ends), 1 + data.count(separator.encode()) // len(line_ends)))
    starts = np.r_[0, line_ends + 1]
    probes = [data[starts[i] : line_ends[i]] for i in len(line_ends) * np.arange(1, 4) // 4]
    usual_width = sorted(len(split_line(line.decode(), separator)) for line in probes)[1]
    continued: list[int] = []
    if b'"' in data:
        data, continued = _join_quoted_lines(data, line_ends, separator, first_line)
    groups = _parse(data, separator, usual_width, first_line + np.arange(len(line_ends)))
    return FileTable.from_groups(groups, delimiter).without(continued)


def _parse(data: bytes, separator: str, width: int, lines: np.ndarray) -> list[ColumnGroup]:
    """Arrow takes rows of one width, so those of each other width are parsed in their turn."""
    others: dict[int, dict[int, str]] = defaultdict(dict)

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        others[row.actual_columns][row.number - 1] = row.text
        return "skip"

    names = list(map(str, range(width)))
    # A block must hold whole rows. Arrow is quickest when it holds a few hundred of them.
    block_size = min(max(2**21, 400 * len(data) // len(lines)), 2**30)
    with parsing("text"):
        columns = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=block_size, column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            # Cells stay text, for Arrow would read the name 007 as 7, and 0x1F as 31.
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), check_utf8=False),
        ).columns
    own_lines = np.delete(lines, [i for rows in others.values() for i in rows])
    if len(own_lines) != len(columns[0]):
        raise ValueError("a line opens a quote that is not properly closed")
    groups = group_columns(own_lines, columns)
    for other_width, rows in others.items():
        text = "".join(row + "\n" for row in rows.values()).encode()
        groups += _parse(text, separator, other_width, lines[list(rows)])
    return groups


def _find_all(data: bytes, character: str) -> np.ndarray:
    codes, step = np.frombuffer(data, np.uint8), 2**18
    starts = range(0, len(data), step)
    return np.concatenate(
        [at + np.flatnonzero(codes[at:][:step] == ord(character)) for at in starts]
    )


def _join_quoted_lines(
    data: bytes, line_ends: np.ndarray, separator: str, first_line: int
) -> tuple[bytes, list[int]]:
    """Put a row with a line break inside quotes on its first line, and list the lines emptied.

    Arrow would let a stray quote swallow the rows below it, and would lose count of the lines.
    """
    quotes = np.diff(np.searchsorted(_find_all(data, '"'), line_ends), prepend=0)
    if not (unpaired := np.flatnonzero(quotes % 2).tolist()):
        return data, []
    lines, continued = data.decode().split("\n"), list[int]()
    mark = re.escape(separator)
    opens = re.compile(rf'(?:(?:"(?:[^"]|"")*+"|(?!"))[^{mark}]*+{mark})*+"(?:[^"]|"")*+')
    for i in unpaired:
        if not opens.fullmatch(lines[i]):  # The quote is inside a cell, as in 5" disk.
            continue
        if lines[i].startswith("#"):
            lines[i] = lines[i].replace('"', "'")
            continue
        rest = (lines[k] for k in range(i, len(lines)))
        record = csv.reader(rest, delimiter=separator, strict=True)
        try:
            next(record)
        except csv.Error:
            line = first_line + i
            raise ValueError(f"line {line} opens a quote that is not properly closed") from None
        stop = i + record.line_num
        lines[i:stop] = [" ".join(lines[i:stop]), *[""] * (stop - i - 1)]
        continued += range(i + 1, stop)
    return "\n".join(lines).encode(), continued
