"""The formats that hold a table: from cells to a layout, and from that to a matrix."""

import re
from typing import BinaryIO

from .._data.labelled import LabelledMatrix
from .columnar import read_arff, read_columnar
from .delimited import split_text
from .delimiters import DESCRIPTIONS, PACKED, detect_delimiter
from .framing import find_layout
from .layout import TableLayout
from .log import ReadingLog, option, refusal
from .options import COLUMN_OPTIONS, TABLE_OPTIONS, ReadOptions
from .pairs import edge_columns
from .remedies import NETWORK_ADVICE
from .signatures import KnownTable, recognise
from .table import FileTable
from .wide import read_wide
from .words import with_answers
from .workbooks import read_sheet

_NETWORKX_EDGE = re.compile(rb"(\s*+#.*+)*+\s*+([^\s,;]++[ \t,;]){2}\{('.*)?\}[ \t]*(\n|\Z)")


def read_text_table(data: bytes, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Read delimited text or ARFF, in UTF-8 with line feeds."""
    if re.match(rb"(?i)(\s*+%.*+)*+\s*@relation\s", data):
        options.allow_only([*COLUMN_OPTIONS, "encoding"], "an ARFF file")
        return _read_body(read_arff(data.decode(), log), options, log)
    options.allow_only([*TABLE_OPTIONS, "delimiter", "encoding"], "a text file")
    if _NETWORKX_EDGE.match(data):
        data = _with_plain_weights(data, options)
    skip, delimiter = options.skip, options.delimiter
    if known := recognise(data, options):  # Any text may stand above its header.
        skip, delimiter = known.header_line - 1, delimiter or ("\t" if known.has_tabs else None)
    if declared := re.match(rb'(?i)"?sep=([\t -~])"?[,;\t ]*\n', data):  # Excel reads this line.
        skip, delimiter = max(skip, 1), delimiter or declared[1].decode()
    if skip:
        log.notes.append("Skipped line 1." if skip == 1 else f"Skipped lines 1 to {skip}.")
        data = b"".join(data.split(b"\n", min(skip, len(data)))[skip:])
    has_words = bool(options.long or options.network or options.reads_words)
    delimiter = delimiter or detect_delimiter(data, options.vocabulary, has_words)
    log.form = DESCRIPTIONS.get(delimiter, f"text separated by {delimiter!r}")
    if delimiter == PACKED:
        as_numbers = option("delimiter", "space")
        log.doubt("Took each digit as a cell; if each line is one number, give ", as_numbers, ".")
    table = split_text(data, delimiter, skip + 1)
    return _read_body(_lay_out(table, known, options, log), options, log)


def _with_plain_weights(data: bytes, options: ReadOptions) -> bytes:
    """NetworkX writes each edge's attributes as a dict. Only the weight is kept, which may be 1."""
    if not (options.long or options.network):
        long = option("long", True)
        raise refusal(
            "this is an edge list; for rows and columns give ", long, "; ", NETWORK_ADVICE
        )
    if b"'weight':" not in data:
        return re.sub(rb"[ \t,;]\{.*", b"", data)
    data = re.sub(rb"\{.*?'weight': (?:np\.\w+\()?([^,})]*).*", rb"\1", data)
    return re.sub(rb"(?<=[ \t,;])\{.*", b"1", data)


def read_binary_table(
    stream: BinaryIO, form: str, options: ReadOptions, log: ReadingLog
) -> LabelledMatrix:
    """Read a Parquet or Feather file, or a workbook."""
    if form in ("Parquet", "Feather"):
        options.allow_only(COLUMN_OPTIONS, f"a {form} file")
        return _read_body(read_columnar(stream, form, log), options, log)
    options.allow_only([*TABLE_OPTIONS, "sheet"], "a workbook")
    rows = read_sheet(stream, form, options, log)
    top = ("\t".join(rows.get(line, ())) + "\n" for line in range(1, 1000))
    known, table = recognise("".join(top).encode(), options), FileTable.from_rows(rows)
    return _read_body(_lay_out(table, known, options, log), options, log)


def _lay_out(
    table: FileTable, known: KnownTable | None, options: ReadOptions, log: ReadingLog
) -> TableLayout:
    if known:
        return known.layout(table, log)
    return find_layout(table, with_answers(table, options) if options.reads_words else options, log)


def _read_body(layout: TableLayout, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    if options.long or options.network:
        from .long import read_long  # It brings SciPy.

        if used := edge_columns(layout, options, log):
            return read_long(layout, used, options, log)
    return read_wide(layout, options, log)
