"""Tables that say what they are, so that nothing about their layout need be guessed."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .framing import drop_empty_rows
from .layout import HeaderRow, TableLayout, check_widths
from .log import ReadingLog, listed, quoted
from .options import ReadOptions
from .table import FileTable

_GAP = r'"?[\t,; ]+"?'
_END = r'"?[\t,; "]*\n\s*'


def _header(titles: str) -> str:
    """Return a pattern for a few titles, and then a header that begins with these words."""
    return rf'(?:.*+\n){{0,20}}?(?=(?i:"?{titles.replace(" ", _GAP)}{_GAP}))'


class TableSignature(NamedTuple):
    """A format. Its `start` matches a file's text up to the header.

    The groups of `start`, if it has them, are what the file declares: its `rows` and `columns`,
    and how many `more_columns` and `more_rows` of annotations come before the values.
    """

    form: str
    start: str
    name_columns: range
    annotation_columns: int  # These are all the columns before the values.
    last_line: str | None = None
    has_labels: bool = False  # Where the first column changes, another table begins.


_GCT_SHAPE = rf'"?(?P<rows>\d{{1,12}}){_GAP}(?P<columns>\d{{1,12}})'
_GCT_MORE = rf"{_GAP}(?P<more_columns>\d{{1,9}}){_GAP}(?P<more_rows>\d{{1,9}})"
SIGNATURES = (
    TableSignature("GCT 1.2", rf'"?#1\.2{_END}{_GCT_SHAPE}{_END}', range(2), 2),
    TableSignature("GCT 1.3", rf'"?#1\.3{_END}{_GCT_SHAPE}{_GCT_MORE}{_END}', range(1), 1),
    TableSignature(
        "GEO series matrix",
        rf'(?:"?!S(?:eries|ample)_(?s:.*?))?"?!series_matrix_table_begin{_END}',
        range(1),
        1,
        last_line="!series_matrix_table_end",
    ),
    TableSignature("featureCounts", _header("Geneid Chr Start End Strand Length"), range(1), 6),
    TableSignature("mothur", _header(r"label Group num\w+"), range(1, 2), 3, has_labels=True),
    TableSignature("PLINK", _header("FID IID PAT MAT SEX PHENOTYPE"), range(2), 6),
)


class KnownTable(NamedTuple):
    """A file that has a signature: where its header is, and the numbers that it declares."""

    signature: TableSignature
    header_line: int
    has_tabs: bool
    declared: dict[str, int]

    def layout(self, table: FileTable, log: ReadingLog) -> TableLayout:
        """Lay out the table as its format says."""
        signature, declared = self.signature, self.declared
        log.form = f"{signature.form}, {log.form}"
        table = drop_empty_rows(table[np.flatnonzero(table.lines >= self.header_line)], log)
        if last := signature.last_line:
            if last not in (first_cells := table.texts(0)):
                raise ValueError(f"the file is incomplete: it has no line {last}")
            table = table[: first_cells.index(last)]
        first = 1 + declared.get("more_rows", 0)
        if not (body := table[first:]):
            raise ValueError(f"this {signature.form} file has no rows of data")
        if first > 1:
            rows = list(map(quoted, table[1:first].texts(0)))
            log.notes.append(f"Skipped as annotations of the columns: {listed(rows)}.")
        if signature.has_labels and len(labels := body.column(0).unique().to_pylist()) > 1:
            raise ValueError(
                f"the file holds a table for each of the labels {listed(list(map(quoted, labels)))}"
                "; keep the header and the lines of one"
            )
        layout = check_widths(HeaderRow.at(table, 0), body, log)

        leading = signature.annotation_columns + declared.get("more_columns", 0)
        if leading >= layout.width:
            raise ValueError(f"this {signature.form} file has no columns of data")
        shape = len(body), layout.width - leading
        if "rows" in declared and shape != (declared["rows"], declared["columns"]):
            log.doubt(
                f"The file declares {declared['rows']} x {declared['columns']} values, "
                f"but holds {shape[0]} x {shape[1]}; it may be incomplete."
            )
        return replace(
            layout, name_columns=signature.name_columns, annotation_columns=range(leading)
        )


def recognise(text: bytes, options: ReadOptions) -> KnownTable | None:
    """Find the signature that a file's text has, unless the options contradict it."""
    if options.long or options.header is False:
        return None
    for signature in SIGNATURES:
        if found := re.match(rf"\s*+{signature.start}".encode(), text):
            above = text.count(b"\n", 0, found.end())
            header = text[found.end() : found.end() + 1000].partition(b"\n")[0]
            declared = {name: int(number) for name, number in found.groupdict().items()}
            if options.skip <= above:
                return KnownTable(signature, above + 1, b"\t" in header, declared)
    return None
