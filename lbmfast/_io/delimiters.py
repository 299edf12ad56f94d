"""Finding out what separates the cells of a text file."""

import csv
import io
import re
from collections import Counter
from itertools import chain
from typing import NamedTuple

from .._runtime.messages import Message, Part
from .cells import VALUE_KINDS, CellKind, Vocabulary
from .log import option

# Three delimiters are not one character.
SPACES = " "  # Any run of spaces and tabs separates cells.
WIDE_GAPS = "  "  # The text is aligned, and its names have single spaces in them.
PACKED = ""  # Every digit is a cell, as in a .geno file.
GAPS = (SPACES, WIDE_GAPS)
END_OF_ROW = "\x7f"  # This cell is added after each row, to find it again once all are split.

COMMENT_MARKS = ("#", "%", "//", "```")
DESCRIPTIONS = {
    "\t": "tab-separated text",
    ";": "semicolon-separated text",
    ",": "comma-separated text",
    SPACES: "space-separated text",
    WIDE_GAPS: "space-aligned text",
    PACKED: "text with one digit for each cell",
}
_OTHER_SPACE = "[\u00a0\u2000-\u200a\u202f\u3000]"
_SPACED_NUMBER = re.compile(r"[-+\u2212]?[1-9]\d?\d?(\s\d{3})+([.,]\d+)?")
_SAMPLED_LENGTH = 4000


def standardise(data: bytes, delimiter: str) -> tuple[bytes, str]:
    """Return the text as CSV parsers expect it, and the one ASCII character between its cells.

    A gap becomes a run of that character, as long as the gap was.
    """
    if delimiter == PACKED:
        return "\n".join(",".join(line.strip()) for line in data.decode().split("\n")).encode(), ","
    if delimiter in GAPS and not data.isascii():
        data = re.sub(f"(?m)^.*{_OTHER_SPACE}.*", _with_plain_gaps, data.decode()).encode()
    if delimiter == SPACES:
        return data.replace(b"\t", b" "), " "
    if delimiter == WIDE_GAPS:
        data = (b"\n" + data).replace(b"\n ", b"\n\t").replace(b" \n", b"\t\n")[1:]
        return data.replace(b"  ", b"\t\t").replace(b"\t ", b"\t\t").replace(b" \t", b"\t\t"), "\t"
    if not delimiter.isascii() or delimiter == END_OF_ROW:
        data, delimiter = data.replace(delimiter.encode(), b"\x1f"), "\x1f"
    if b'"' in data and b' "' in data:  # A quote opens a cell only if no space comes before it.
        cell = rf'(?m)(^|{re.escape(delimiter)}) *("(?:[^"]|"")*+")'
        data = re.sub(cell.encode(), rb"\1\2", data)
    return data, delimiter


def _with_plain_gaps(found: re.Match[str]) -> str:
    """Turn a line's no-break and other spaces, as copied from a web page, into plain ones.

    A lone one among plain gaps is part of a name or a number, as it is in a line's only number.
    """
    line = found[0]
    has_no_other_gap = not re.search(r"[ \t]|\s\s", line) and not _SPACED_NUMBER.fullmatch(line)
    return re.sub(r"\s+" if has_no_other_gap else r"\s{2,}", lambda gap: " " * len(gap[0]), line)


def _split_line(line: str, separator: str) -> list[str]:
    """Split one line of standardised text, to see how the whole file would split."""
    try:
        return next(csv.reader([line], delimiter=separator)) or [""]
    except csv.Error:  # A cell is longer than the module allows.
        return line.split(separator)


class _DelimiterFit(NamedTuple):
    """How well one delimiter splits the first lines."""

    delimiter: str
    rows: list[list[str]]
    split_lines: int  # The lines that it splits,
    lines_with_values: int  # and those of them that then hold a value.
    regular_lines: int  # The lines of the commonest width, or one short of it.
    text_cells: int
    text_characters: int


def detect_delimiter(data: bytes, vocabulary: Vocabulary, has_words: bool) -> str:
    """Choose the delimiter that leaves the least of the first lines unreadable."""
    sample = _first_lines(data)
    if _is_packed(sample):
        return PACKED
    text = "\n".join(sample)
    marks = [mark for mark in "\t;|, " if mark in text]
    is_in_all = len(marks) == 1 and all(marks[0] in line for line in sample)
    if is_in_all and not re.search(f"  |{_OTHER_SPACE}", text):
        return marks[0]
    fits = [_fit(mark, text, vocabulary) for mark in marks if mark != SPACES]
    # Where most cells are words, the values that spaces cut out of "site 1" prove nothing.
    for fit in fits if has_words else ():
        if fit.split_lines == len(sample) and not _is_inside_numbers(fit.delimiter, sample):
            return fit.delimiter
    spaces = _fit(SPACES, text, vocabulary)
    most = max(fit.lines_with_values for fit in [*fits, spaces])
    fits = [
        fit
        for fit in fits
        if fit.lines_with_values >= most / 2 and (most or fit.split_lines >= len(sample) / 2)
    ]
    best = min(fits, key=lambda fit: fit.text_characters, default=spaces)
    # Spaces must win on both counts, since splitting the name "Site 1" also yields a number.
    spaces_win = (
        spaces.text_cells < best.text_cells and spaces.text_characters < best.text_characters
    )
    if fits and not spaces_win:
        return best.delimiter
    gaps = _fit(WIDE_GAPS, text, vocabulary)
    is_aligned = (
        gaps.lines_with_values >= max(spaces.lines_with_values - 2, 1)
        and gaps.regular_lines >= spaces.regular_lines
        and gaps.text_cells <= spaces.text_cells
        and gaps.text_characters > spaces.text_characters
        and not any(_is_several_values(cell, vocabulary) for cell in chain(*gaps.rows))
    )
    return WIDE_GAPS if is_aligned else SPACES


def _first_lines(data: bytes) -> list[str]:
    """Return the starts of the first lines, without comments unless there is little else."""
    lines: list[str] = []
    comments: list[str] = []
    size = 0
    for whole in io.BytesIO(data):
        line = whole.decode().removesuffix("\n")[:_SAMPLED_LENGTH]
        if line.startswith(COMMENT_MARKS):
            comments = [*comments[-9:], line]
        elif line.strip():
            lines.append(line)
            size += len(line)
        if len(lines) >= 100 or (size > 4 * _SAMPLED_LENGTH and len(lines) >= 8):
            break
    return lines if len(lines) > 1 else lines + comments


def _fit(delimiter: str, text: str, vocabulary: Vocabulary) -> _DelimiterFit:
    data, separator = standardise(text.encode() + b"\n", delimiter)
    lines = data.decode().split("\n")[:-1]
    if delimiter in GAPS:
        lines = [separator.join(filter(None, line.split(separator))) for line in lines]
    rows = [_split_line(line, separator) for line in lines]
    split = [vocabulary.kinds(row) for row in rows if len(row) > 1]
    texts = [cell for cell in chain(*rows) if vocabulary[cell] is CellKind.TEXT]
    widths = Counter(map(len, reversed(rows)))
    usual = max(widths, key=widths.__getitem__)
    with_values = sum(not VALUE_KINDS.isdisjoint(kinds) for kinds in split)
    regular = widths[usual] + widths[usual - 1]
    characters = sum(map(len, texts))
    return _DelimiterFit(delimiter, rows, len(split), with_values, regular, len(texts), characters)


def _is_packed(sample: list[str]) -> bool:
    """Whether the lines are genotypes, or more digits than a number has, and all of one length."""
    lines = [line.strip() for line in sample]
    if len(lines) < 2 or len(set(map(len, lines))) > 1:
        return False
    is_like_numbers = not any(line.startswith("0") for line in lines) and len(lines[0]) < 10
    digits = r"[0-9]{20,}" if is_like_numbers else r"[0129]{4,}|[0-9]{20,}"
    return all(re.fullmatch(digits, line) for line in lines)


def _is_inside_numbers(delimiter: str, sample: list[str]) -> bool:
    """Whether the delimiter could be the decimal comma of triplets that spaces separate."""
    fewest_words = min(len(line.split()) for line in sample)
    return delimiter == "," and fewest_words > 2 and not re.search(r",\D", sample[-1])


def _is_several_values(cell: str, vocabulary: Vocabulary) -> bool:
    words = cell.split()
    return len(words) > 1 and CellKind.TEXT not in vocabulary.kinds(words)


def delimiter_advice(delimiter: str | None) -> Part:
    """Return the end of a message about a table that may have been split wrongly."""
    if not delimiter:
        return ""
    if delimiter in GAPS:
        advice = "; quote names that have spaces, and mark missing cells, or give "
        return Message(advice, option("delimiter"))
    return Message(f"; if {delimiter!r} is not the separator, give ", option("delimiter"))
