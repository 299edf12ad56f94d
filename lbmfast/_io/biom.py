"""BIOM tables of observations by samples, by way of biom-format."""

import json
from collections.abc import Mapping

from .._data.labelled import LabelledMatrix
from .._runtime.extras import needing
from . import limits
from .arrays import named_matrix
from .log import ReadingLog
from .options import ReadOptions
from .source import parsing

# The library asks for these fields, which some programs leave out and the matrix does not need.
_DEFAULTS = {"type": None, "date": None, "generated_by": None, "matrix_element_type": "float"}


def read_biom_json(data: bytes, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Read version 1 of BIOM, which is the only JSON that is read."""
    if b"Biological Observation Matrix" not in data and b'"matrix_type"' not in data:
        raise ValueError("this is JSON, but not a BIOM table; save it as CSV or .xlsx")
    with parsing("BIOM file"):
        content = _DEFAULTS | json.loads(data)
        shape = list(map(int, content["shape"]))
    limits.check_shape(shape, 0)
    return read_biom(content, options, log)


def read_biom(
    content: Mapping[str, object], options: ReadOptions, log: ReadingLog
) -> LabelledMatrix:
    """Read a BIOM table from its JSON object or its open HDF5 file."""
    options.allow_only([], "a BIOM file")
    with needing("biom", "a BIOM file"):
        from biom import Table
    with parsing("BIOM file"):
        table = Table.from_json(content) if isinstance(content, dict) else Table.from_hdf5(content)
    log.form = "BIOM"
    log.notes.insert(0, "Row names: observations. Column names: samples.")
    return named_matrix(table.matrix_data, table.ids("observation"), table.ids("sample"))
