"""Splitting text into cells, and finding out what separates them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from .._runtime.messages import Message, Part
from . import limits
from .cells import Kind, Kinds
from .log import ReadingLog, option
from .options import Options
from .table import LONG_ROW, Table, join_cells

_SPACES = " "
_WIDE_GAPS = "  "  # aligned text whose names have single spaces in them
_CHARACTERS = "\t;|,"
_OTHER_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_SPACED_NUMBER = re.compile(r"[-+\u2212]?[1-9]\d?\d?(\s\d{3})+([.,]\d+)?")
_SAMPLED_LENGTH = 4000
_FORMS = {
    "\t": "tab-separated text",
    ";": "semicolon-separated text",
    ",": "comma-separated text",
    _SPACES: "space-separated text",
    _WIDE_GAPS: "space-aligned text",
}


def split_text(data: bytes, options: Options, kinds: Kinds, log: ReadingLog) -> Table:
    """Split UTF-8 text with line feeds into a table."""
    line_ends = _count(data, "\n")
    limits.check_lines(line_ends)
    skip, delimiter = options.skip, options.delimiter
    if declared := re.match(rb'(?i)"?sep=([\t -~])"?[,;\t ]*\n', data):
        skip, delimiter = max(skip, 1), delimiter or declared[1].decode()
    if skip:
        log.notes.append("Skipped line 1." if skip == 1 else f"Skipped lines 1 to {skip}.")
    delimiter = delimiter or _detect_delimiter(_sample(data, skip), kinds, bool(options.long))
    log.form = _FORMS.get(delimiter, f"text separated by {delimiter!r}")
    # A cell takes at least one byte, so shorter text cannot pass a limit.
    safe_length = min(limits.MAX_CELLS, limits.MAX_SIDE * max(line_ends, 1))
    if len(data) > safe_length and delimiter in _CHARACTERS:
        cells = _count(data, delimiter) + line_ends
        limits.check_shape((line_ends, cells // max(line_ends, 1)))

    rows, numbers = [], []
    lines = _lines(data, skip)
    for number, line in lines:
        row = _split_line(line, delimiter)
        rows.append(_split_lines(number, line, lines, delimiter) if row is None else row)
        numbers.append(number)
    return Table(rows, numbers, delimiter)


def _count(data: bytes, character: str) -> int:
    codes, step = np.frombuffer(data, np.uint8), 2**18
    parts = (codes[at : at + step] for at in range(0, len(data), step))
    return sum(int(np.count_nonzero(part == ord(character))) for part in parts)


def _lines(data: bytes, skip: int) -> Iterator[tuple[int, str]]:
    for number, line in islice(enumerate(io.BytesIO(data), 1), min(skip, len(data)), None):
        yield number, line.decode().removesuffix("\n")


def _split_line(line: str, delimiter: str) -> str | None:
    """Return a line as a row, or None if it ends inside quotes."""
    if delimiter in (_SPACES, _WIDE_GAPS) and not line.isascii():
        line = _with_plain_gaps(line)
    if '"' not in line:
        return _split_plain(line, delimiter)
    # Usually only the leading names are quoted, and the rest needs no parser.
    cut = line.find(delimiter, line.rfind('"'))
    head = line if cut < 0 else line[:cut]
    if delimiter in (_SPACES, _WIDE_GAPS):
        head = head.replace("\t", " ").strip()
    parser = csv.reader([head, ""], delimiter=delimiter[0], skipinitialspace=True)
    try:
        row = join_cells(next(parser))
    except csv.Error:
        return None
    if parser.line_num > 1:
        return _split_plain(line, delimiter) if line.startswith("#") else None
    return row if cut < 0 else f"{row}\n{_split_plain(line[cut + len(delimiter) :], delimiter)}"


def _with_plain_gaps(line: str) -> str:
    """Turn no-break and other spaces, as copied from a web page, into plain ones.

    A lone one among plain gaps is part of a name or a number, as it is in a line's only number.
    """
    if not _OTHER_SPACE.search(line):
        return line
    has_no_other_gap = not re.search(r"[ \t]|\s\s", line) and not _SPACED_NUMBER.fullmatch(line)
    return re.sub(r"\s+" if has_no_other_gap else r"\s{2,}", lambda gap: " " * len(gap[0]), line)


def _split_plain(line: str, delimiter: str) -> str:
    if delimiter == _WIDE_GAPS:
        return re.sub(r"[ \t]{2,}|\t", "\n", line.strip())
    if delimiter != _SPACES:
        return _break_at(line, delimiter)
    line = line.replace("\t", " ").strip()
    while "  " in line:
        line = line.replace("  ", " ")
    return _break_at(line, " ")


def _break_at(line: str, delimiter: str) -> str:
    """Return ``line.replace(delimiter, "\\n")``."""
    if len(line) < LONG_ROW or not delimiter.isascii():
        return line.replace(delimiter, "\n")
    codes = np.frombuffer(line.encode(), np.uint8)
    change = (codes == ord(delimiter)) * np.uint8(ord(delimiter) ^ ord("\n"))
    return str((codes ^ change).data, "utf-8")


def _split_lines(number: int, first: str, rest: Iterator[tuple[int, str]], delimiter: str) -> str:
    """Read a row with a line break inside quotes, strictly, lest a stray quote swallow rows."""
    lines = (line + "\n" for line in chain([first], (line for _, line in rest)))
    parser = csv.reader(lines, delimiter=delimiter[0], skipinitialspace=True, strict=True)
    try:
        return join_cells(next(parser))
    except csv.Error:
        raise ValueError(f"line {number} opens a quote that is not properly closed") from None


def _sample(data: bytes, skip: int) -> list[str]:
    """The first lines, without comments unless there is nothing else."""
    lines: list[str] = []
    comments: list[str] = []
    size = 0
    for _, line in _lines(data, skip):
        if line.startswith(("#", "%", "//", "```")):
            comments = [*comments[-9:], line[:_SAMPLED_LENGTH]]
        elif line.strip():
            lines.append(line[:_SAMPLED_LENGTH])
            size += len(lines[-1])
        if len(lines) >= 100 or (size > 4 * _SAMPLED_LENGTH and len(lines) >= 8):
            break
    return lines if len(lines) > 1 else lines + comments


@dataclass(frozen=True)
class _Trial:
    """How well one delimiter splits the sample."""

    delimiter: str
    split_lines: int  # lines that it splits
    lines_with_values: int  # those of them that then hold a value
    regular_lines: int  # lines of the commonest width, or one short of it
    text_cells: int
    text_characters: int


def _try(delimiter: str, sample: list[str], kinds: Kinds) -> _Trial:
    rows = [(_split_line(line, delimiter) or line).split("\n") for line in sample]
    split = [row for row in rows if len(row) > 1]
    cells = Counter(chain.from_iterable(rows))
    texts = {cell: times for cell, times in cells.items() if kinds[cell] is Kind.TEXT}
    widths = Counter(map(len, reversed(rows)))
    usual = max(widths, key=widths.__getitem__)
    values = (Kind.NUMBER, Kind.WORD, Kind.MISSING)
    return _Trial(
        delimiter,
        split_lines=len(split),
        lines_with_values=sum(any(kinds[cell] in values for cell in row) for row in split),
        regular_lines=widths[usual] + widths[usual - 1],
        text_cells=sum(texts.values()),
        text_characters=sum(len(cell) * times for cell, times in texts.items()),
    )


def _detect_delimiter(sample: list[str], kinds: Kinds, long: bool) -> str:
    """Choose the delimiter that leaves the least of the sample unreadable."""
    if not sample:
        return ","
    present = [mark for mark in _CHARACTERS if any(mark in line for line in sample)]
    trials = [_try(mark, sample, kinds) for mark in present]
    # A long table is mostly names, so the values that spaces cut out of "site 1" prove nothing.
    for trial in trials if long else ():
        if trial.split_lines == len(sample) and not _is_inside_numbers(trial.delimiter, sample):
            return trial.delimiter
    spaces = _try(_SPACES, sample, kinds)
    most = max(trial.lines_with_values for trial in [*trials, spaces])
    trials = [
        trial
        for trial in trials
        if trial.lines_with_values >= most / 2 and (most or trial.split_lines >= len(sample) / 2)
    ]
    if trials:
        best = min(trials, key=lambda trial: trial.text_characters)
        # Spaces must win on both counts: splitting the name "Site 1" also yields a number.
        if spaces.text_cells >= best.text_cells or spaces.text_characters >= best.text_characters:
            return best.delimiter
    gaps = _try(_WIDE_GAPS, sample, kinds)
    if (
        gaps.lines_with_values >= max(spaces.lines_with_values - 2, 1)
        and gaps.regular_lines >= spaces.regular_lines
        and gaps.text_cells <= spaces.text_cells
        and gaps.text_characters > spaces.text_characters
        and not _fuses_values(sample, kinds)
    ):
        return _WIDE_GAPS
    return _SPACES


def _is_inside_numbers(delimiter: str, sample: list[str]) -> bool:
    """Whether the delimiter could be the decimal comma of triplets that spaces separate."""
    gaps = {len(line.split()) for line in sample}
    return delimiter == "," and min(gaps) > 2 and not re.search(r",\D", sample[-1])


def _fuses_values(sample: list[str], kinds: Kinds) -> bool:
    """Whether wide gaps would leave two numbers, one space apart, in one cell."""
    for line in sample:
        for cell in _split_plain(line, _WIDE_GAPS).split("\n"):
            parts = cell.split()
            if len(parts) > 1 and all(kinds[part] is not Kind.TEXT for part in parts):
                return True
    return False


def delimiter_advice(delimiter: str | None) -> Part:
    """The end of a message about a table that may have been split wrongly."""
    if delimiter is None:
        return ""
    if delimiter in (_SPACES, _WIDE_GAPS):
        return Message(
            "; quote names that have spaces, and mark missing cells, or give ", option("delimiter")
        )
    return Message(f"; if {delimiter!r} is not the separator, give ", option("delimiter"))
