"""Splitting text into cells, with Arrow's CSV parser."""

import csv
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from . import limits
from .delimiters import END_OF_ROW, GAPS, standardise
from .table import TEXT, FileTable, contains, offsets


def split_text(data: bytes, delimiter: str, first_line: int = 1) -> FileTable:
    """Split UTF-8 text with line feeds into a table, whose lines count from `first_line`."""
    data, separator = standardise(data if data.endswith(b"\n") else data + b"\n", delimiter)
    lines, mark, are_gaps = data.count(b"\n"), separator.encode(), delimiter in GAPS
    limits.check_lines(lines)
    if len(data) > min(limits.MAX_CELLS, limits.MAX_SIDE):  # A cell takes at least one byte.
        padding = 2 * data.count(2 * mark) if are_gaps else 0
        limits.check_shape((lines, 1 + (data.count(mark) - padding) // lines))
    continued: list[int] = []
    cells, stops = _parse(data, separator, are_gaps)
    if len(stops) != lines:
        data, continued = _join_quoted_lines(data, separator, first_line)
        cells, stops = _parse(data, separator, are_gaps)
    if len(stops) != lines:
        raise ValueError("a line opens a quote that is not properly closed, or has a huge cell")
    starts, ends = np.append(0, stops[:-1] + 1), offsets(cells)
    # The blank cells at the end of a row all begin where the row's text ends.
    used = np.searchsorted(ends, ends[stops]) - starts
    table = FileTable(cells, starts, first_line + np.arange(lines), stops - starts, used, delimiter)
    return table.without(continued)


def _parse(data: bytes, separator: str, are_gaps: bool) -> tuple[pa.Array, np.ndarray]:
    """Return the trimmed cells, and the place of each `END_OF_ROW` among them.

    Arrow takes only rows of one width, and is slow on many columns. So it gets one cell a line.
    """
    data = data.replace(b"\n", f"\n{END_OF_ROW}\n".encode()).replace(separator.encode(), b"\n")
    try:
        (cells,) = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=2**21, column_names=["cell"]),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=b'"' in data, ignore_empty_lines=are_gaps
            ),
            # Cells stay text, for Arrow would read the name 007 as 7, and 0x1F as 31.
            pyarrow.csv.ConvertOptions(column_types={"cell": TEXT}, check_utf8=False),
        )
    except pa.ArrowInvalid:  # A cell is longer than a block, as one is after a stray quote.
        return pa.array([], TEXT), np.empty(0, np.intp)
    stops, parts = np.flatnonzero(pc.equal(cells, END_OF_ROW)), cells.chunks
    del data, cells
    for k, part in enumerate(parts):
        # As signed bytes, white space and all that is not ASCII come before the other characters.
        if np.frombuffer(part.buffers()[2], np.int8).min(initial=127) <= ord(" "):
            if contains(part, "\n"):  # It was a separator inside quotes.
                part = pc.replace_substring(part, "\n", " " if are_gaps else separator)
            parts[k] = pc.utf8_trim_whitespace(part)
    return pa.concat_arrays(parts), stops


def _join_quoted_lines(data: bytes, separator: str, first_line: int) -> tuple[bytes, list[int]]:
    """Put a row with a line break inside quotes on its first line, and list the lines emptied.

    Arrow would let a stray quote swallow the rows below it, and would lose count of the lines.
    """
    lines, continued = data.decode().split("\n"), list[int]()
    mark = re.escape(separator)
    opens = re.compile(rf'(?:(?:"(?:[^"]|"")*+"|(?!"))[^{mark}]*+{mark})*+"(?:[^"]|"")*+')
    for i, line in enumerate(lines):
        if '"' not in line or not opens.fullmatch(line):  # A quote may stand inside: 5" disk.
            continue
        if line.lstrip().startswith("#"):
            lines[i] = line.replace('"', "'")
            continue
        rest = (lines[k] for k in range(i, len(lines)))
        record = csv.reader(rest, delimiter=separator, strict=True)
        try:
            next(record)
        except csv.Error:
            number = first_line + i
            raise ValueError(f"line {number} opens a quote that is not properly closed") from None
        stop = i + record.line_num
        lines[i:stop] = [" ".join(lines[i:stop]), *[""] * (stop - i - 1)]
        continued += range(i + 1, stop)
    return "\n".join(lines).encode(), continued
