"""Formats that declare their columns: Parquet and Feather, by way of pyarrow, and ARFF.

Their columns get the same roles as a CSV file's, but stored numbers never pass through text.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._data.containers import split_arrow_index
from .._runtime.extras import needing
from . import limits
from .layout import HeaderRow, TableLayout
from .log import ReadingLog
from .source import parsing, read_all
from .table import TEXT, FileTable


@dataclass(frozen=True, kw_only=True)
class StoredTable(FileTable):
    """A table whose `columns` hold numbers or trimmed text. `cells` has the text, in any order."""

    columns: list[pa.Array]

    def row(self, row: int) -> list[str]:
        cells = (column[self.starts[row]].as_py() for column in self.columns)
        return ["" if cell is None else str(cell) for cell in cells]

    def column(self, column: int) -> pa.Array:
        return self.columns[column].take(self.starts).cast(TEXT).fill_null("")

    def blocks(self, columns: Sequence[int]) -> Iterator[tuple[slice, slice, pa.Array]]:
        rows = pa.array(self.starts)
        for k, j in enumerate(columns):
            yield slice(0, len(self)), slice(k, k + 1), self.columns[j].take(rows)


def read_columnar(stream: BinaryIO, form: str, log: ReadingLog) -> TableLayout:
    """Lay out a Parquet or Feather file. An index that pandas stored in it names the rows."""
    log.form = form
    source = pa.BufferReader(read_all(stream))
    table = _read_parquet(source) if form == "Parquet" else _read_feather(source)
    with parsing(f"{form} file"):
        table.validate(full=True)
        index, table = split_arrow_index(table)
        order = [*index, *(j for j in range(table.num_columns) if j not in index)]
        columns = [_as_numbers_or_text(table.column(j).combine_chunks()) for j in order]
        categories = {
            at: _order(table.column(j))
            for at, j in enumerate(order)
            if pa.types.is_dictionary(table.column(j).type)
        }
    titles = [re.sub("^__index_level_.*", "", name) for name in table.column_names]
    return _lay_out(columns, [titles[j] for j in order], table.num_rows, len(index), categories)


def _order(cells: pa.ChunkedArray) -> list[str]:
    """Return the categories in their order, or nothing if they have none."""
    return _as_text(cells.combine_chunks().dictionary).to_pylist() if cells.type.ordered else []


def read_arff(text: str, log: ReadingLog) -> TableLayout:
    """Lay out an ARFF file, dense or sparse."""
    with needing("arff", "an ARFF file"):
        import arff
    log.form = "ARFF"
    limits.check_shape((text.count("\n"), len(re.findall(r"(?im)^\s*@attribute", text))))
    # The library knows no dates. They are text here, as they are in a CSV file.
    date = r"""(?im)^(\s*@attribute\s+(?:'.*?'|".*?"|\S+)\s+)date\b.*"""
    with parsing("ARFF file"):
        content = arff.loads(re.sub(date, r"\1string", text))
    titles, rows = [name for name, _ in content["attributes"]], content["data"]
    columns = [_as_numbers_or_text(pa.array(cells)) for cells in zip(*rows, strict=True)]
    nominal = [j for j, (_, kind) in enumerate(content["attributes"]) if isinstance(kind, list)]
    return _lay_out(columns, titles, len(rows), 0, {j: [] for j in nominal})


def _lay_out(
    columns: list[pa.Array], titles: list[str], n: int, index: int, categories: dict[int, list[str]]
) -> TableLayout:
    """Lay out `n` rows, which the first `index` columns name."""
    if not n or not titles:
        raise ValueError(f"the matrix is empty: {n} x {len(titles)}")
    text = pa.chunked_array([cells for cells in columns if cells.type == TEXT], TEXT)
    rows, widths, names = np.arange(n), np.full(n, len(titles)), range(index)
    body = StoredTable(text.combine_chunks(), rows, rows + 1, widths, widths, columns=columns)
    header = HeaderRow(list(map(str.strip, titles)))
    return TableLayout(body, len(titles), header, False, names, names, categories)


def _as_numbers_or_text(cells: pa.Array) -> pa.Array:
    kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean
    return cells if any(is_kind(cells.type) for is_kind in kinds) else _as_text(cells)


def _as_text(cells: pa.Array) -> pa.Array:
    """Return cells of any type as trimmed text, in which a null is blank."""
    try:
        cells = cells.cast(TEXT)
    except pa.ArrowException:  # The cells are lists, records, or bytes that are not text.
        cells = pa.array([None if c is None else str(c) for c in cells.to_pylist()], TEXT)
    return pc.utf8_trim_whitespace(cells).fill_null("")


def _read_parquet(source: pa.BufferReader) -> pa.Table:
    from pyarrow import parquet

    with parsing("Parquet file"):
        file = parquet.ParquetFile(source)
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
    limits.check_shape((sum(group.num_rows for group in groups), file.metadata.num_columns))
    limits.check_bytes(sum(group.total_byte_size for group in groups))
    with parsing("Parquet file"):
        return file.read(use_threads=False)


def _read_feather(source: pa.BufferReader) -> pa.Table:
    from pyarrow import dataset

    with parsing("Feather file"):
        file = dataset.IpcFileFormat().make_fragment(source)
        shape = file.count_rows(use_threads=False), len(file.physical_schema)
        reader = pa.ipc.open_file(source)
    limits.check_shape(shape)
    batches, size = [], 0
    for number in range(reader.num_record_batches):  # The format does not declare their bytes.
        with parsing("Feather file"):
            batches.append(reader.get_batch(number))
        size += batches[-1].nbytes
        limits.check_bytes(size)
    return pa.Table.from_batches(batches, reader.schema)
