"""Parquet and Feather files, by way of pyarrow.

Their columns get the same roles as a CSV file's, but their numbers never pass through text.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from .._data.containers import arrow_index_columns
from .._runtime.extras import needing
from . import limits
from .cells import Kinds, Values
from .layout import Layout
from .log import ReadingLog
from .source import read_all, reading
from .table import Table, join_cells

with needing("pyarrow", "a Parquet or Feather file"):
    import pyarrow as pa


@dataclass(frozen=True)
class _Body(Table):
    """Arrow's columns, whose cells become text only when they are asked for."""

    arrays: Sequence[Any] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, row: int) -> list[str]:
        return [_texts(array.slice(row, 1))[0] for array in self.arrays]

    def columns(self, indices: Sequence[int]) -> list[list[str]]:
        return [_texts(self.arrays[j]) for j in indices]


class _Schema(Table):
    """The columns' names, which are on no line of the file."""

    def line(self, row: int) -> str:
        return "the schema"


def read_columnar(stream: BinaryIO, form: str, kinds: Kinds, log: ReadingLog) -> Layout:
    """Lay out the file's table. An index that pandas stored in it names the rows."""
    log.form = form
    source = pa.BufferReader(read_all(stream))
    table = _read_parquet(source) if form == "Parquet" else _read_feather(source)
    if not table.num_rows or not table.num_columns:
        raise ValueError(f"the matrix is empty: {table.num_rows} x {table.num_columns}")
    values = Values(kinds, ".", stated=False)
    with reading(f"{form} file"):
        table.validate(full=True)
        index = arrow_index_columns(table)
        order = [*index, *(j for j in range(table.num_columns) if j not in index)]
        arrays, names = [table.column(j) for j in order], table.column_names
        grid = np.empty((len(arrays), table.num_rows))
        for column, array in zip(grid, arrays, strict=True):
            column[:] = _numbers(array, values)
    titles = ["" if names[j].startswith("__index_level_") else names[j] for j in order]
    return Layout(
        _Body([], list(range(1, table.num_rows + 1)), None, arrays),
        len(arrays),
        _Schema([join_cells(titles)], [0], None),
        name_columns=range(len(index)),
        annotation_columns=range(len(index)),
        grid=np.ascontiguousarray(grid.T),
    )


def _read_parquet(source: Any) -> Any:
    from pyarrow import parquet

    with reading("Parquet file"):
        file = parquet.ParquetFile(source)
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
    limits.check_shape((sum(group.num_rows for group in groups), file.metadata.num_columns))
    limits.check_bytes(sum(group.total_byte_size for group in groups))
    with reading("Parquet file"):
        return file.read(use_threads=False)


def _read_feather(source: Any) -> Any:
    from pyarrow import dataset

    with reading("Feather file"):
        file = dataset.IpcFileFormat().make_fragment(source)
        shape = file.count_rows(use_threads=False), len(file.physical_schema)
    limits.check_shape(shape)
    with reading("Feather file"):
        reader = pa.ipc.open_file(source)
    batches, size = [], 0
    for number in range(reader.num_record_batches):  # The format does not declare their bytes.
        with reading("Feather file"):
            batches.append(reader.get_batch(number))
        size += batches[-1].nbytes
        limits.check_bytes(size)
    return pa.Table.from_batches(batches, reader.schema)


def _numbers(array: Any, values: Values) -> np.ndarray:
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        numbers = array.to_numpy()
        if array.type in (pa.float32(), pa.float64()) and np.isinf(numbers).any():
            # These are text in a CSV file, where the option `missing` can match them.
            return np.where(np.isinf(numbers), _read(array, values), numbers)
        return numbers
    if pa.types.is_boolean(array.type):
        return array.cast(pa.float64()).to_numpy()
    return _read(array, values)


def _read(array: Any, values: Values) -> np.ndarray:
    return np.fromiter(map(values.__getitem__, _texts(array)), float, len(array))


def _texts(array: Any) -> list[str]:
    try:
        cells = array.cast(pa.large_string()).to_pylist()
    except pa.ArrowException:  # lists, records, or bytes that are not text
        cells = array.to_pylist()
    return ["" if cell is None else str(cell).strip() for cell in cells]
