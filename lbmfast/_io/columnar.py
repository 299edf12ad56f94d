"""Formats that declare their columns: Parquet and Feather, by way of pyarrow, and ARFF.

Their columns get the same roles as a CSV file's, but stored numbers never pass through text.
"""

import re
from dataclasses import replace
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from .._data.containers import split_arrow_index
from .._runtime.extras import needing
from . import limits
from .layout import HeaderRow, TableLayout
from .log import ReadingLog
from .source import parsing, read_all
from .table import TEXT, FileTable, as_text, group_columns


def read_columnar(stream: BinaryIO, form: str, log: ReadingLog) -> TableLayout:
    """Lay out a Parquet or Feather file. An index that pandas stored in it names the rows."""
    log.form = form
    source = pa.BufferReader(read_all(stream))
    table = _read_parquet(source) if form == "Parquet" else _read_feather(source)
    with parsing(f"{form} file"):
        table.validate(full=True)
        index, table = split_arrow_index(table)
        order = [*index, *(j for j in range(table.num_columns) if j not in index)]
        columns = [_as_numbers_or_text(table.column(j)) for j in order]
        categories = {
            at: _order(table.column(j))
            for at, j in enumerate(order)
            if pa.types.is_dictionary(table.column(j).type)
        }
    titles = [re.sub("^__index_level_.*", "", name) for name in table.column_names]
    layout = _lay_out(columns, [titles[j] for j in order], table.num_rows, range(len(index)))
    return replace(layout, categories=categories)


def _order(cells: pa.ChunkedArray) -> list[str]:
    """Return the categories in their order, or nothing if they have none."""
    return as_text(cells.combine_chunks().dictionary).to_pylist() if cells.type.ordered else []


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
    columns = [_as_numbers_or_text(pa.chunked_array([cells])) for cells in zip(*rows, strict=True)]
    nominal = [j for j, (_, kind) in enumerate(content["attributes"]) if isinstance(kind, list)]
    layout = _lay_out(columns, titles, len(rows), range(0))
    return replace(layout, categories={j: [] for j in nominal})


def _lay_out(
    columns: list[pa.ChunkedArray], titles: list[str], rows: int, names: range
) -> TableLayout:
    if not rows or not titles:
        raise ValueError(f"the matrix is empty: {rows} x {len(titles)}")
    lines, widths = np.arange(1, rows + 1), np.full(rows, len(titles))
    groups = group_columns(lines, columns)
    body, header = FileTable(groups, lines, widths, widths), HeaderRow(list(map(str.strip, titles)))
    return TableLayout(body, len(titles), header, name_columns=names, annotation_columns=names)


def _as_numbers_or_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    types = pa.types
    if (
        types.is_integer(cells.type)
        or types.is_floating(cells.type)
        or types.is_boolean(cells.type)
    ):
        return cells
    try:
        return cells.cast(TEXT).fill_null("")
    except pa.ArrowException:  # The cells are lists, records, or bytes that are not text.
        return pa.chunked_array([["" if c is None else str(c) for c in cells.to_pylist()]], TEXT)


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
