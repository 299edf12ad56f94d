"""Taking the cells and the names out of the objects in which people hold a matrix.

None of their libraries is imported here: an object's own library is already loaded.
"""

import sys
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._runtime.memory import require_memory
from .graphs import from_igraph, from_networkx
from .labelled import LabelledMatrix

if TYPE_CHECKING:
    import pyarrow


class Contents(NamedTuple):
    """A matrix's cells, not yet checked, and its names where it has them."""

    values: Any
    row_names: tuple[Any, ...] | None = None
    column_names: tuple[Any, ...] | None = None


def split_names(A: Any, name: str = "A") -> Contents:
    """Open any container. Sparse cells stay sparse. `name` is what messages call it."""
    if isinstance(A, np.ndarray):
        return Contents(A)
    if isinstance(A, LabelledMatrix):
        return _contents(A.values, A.row_names, A.column_names)
    if is_a(A, "networkx", "Graph"):
        return split_names(from_networkx(A, name))
    if is_a(A, "igraph", "Graph"):
        return split_names(from_igraph(A, name))
    if is_a(A, "anndata", "AnnData"):
        return _from_anndata(A, name)
    if is_a(A, "xarray", "DataArray"):
        return _from_xarray(A)
    if is_a(A, "xarray", "Dataset"):
        raise TypeError(f"{name} is an xarray Dataset; pass one of its variables: {list(A)}")
    if is_a(A, "polars", "LazyFrame"):
        raise TypeError(f"{name} is a lazy frame; pass {name}.collect()")
    if is_a(A, "polars", "DataFrame"):
        return _from_arrow(A.to_arrow(), name)
    if is_a(A, "pyarrow", "Table", "RecordBatch"):
        return _from_arrow(A, name)
    if hasattr(A, "columns") and hasattr(A, "to_numpy"):
        return _contents(_frame_values(A), getattr(A, "index", None), A.columns)
    return Contents(A)


def declared_network(A: Any) -> str | None:
    """Whether a graph object, or a matrix read as a network, is "undirected" or "directed"."""
    if is_a(A, "networkx", "Graph") or is_a(A, "igraph", "Graph"):
        return "directed" if A.is_directed() else "undirected"
    return A._network if isinstance(A, LabelledMatrix) else None


def split_arrow_index(table: "pyarrow.Table") -> tuple[list[int], "pyarrow.Table"]:
    """Find the columns in which pandas stored a frame's index.

    pandas stores a range only by its ends. Unless it is the default index, it becomes a column
    of the table that is returned.
    """
    columns = []
    for index in (table.schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict):
            steps = np.arange(index["start"], index["stop"], index["step"])
            is_default = (index["start"], index["step"], index["name"]) == (0, 1, None)
            if len(steps) == table.num_rows and not is_default:  # A slice keeps the whole's ends.
                columns.append(table.num_columns)
                title = "__index_level_0__" if index["name"] is None else str(index["name"])
                table = table.append_column(title, sys.modules["pyarrow"].array(steps))
        elif index in table.schema.names:
            columns.append(table.schema.names.index(index))
    return columns, table


def is_a(A: Any, module: str, *classes: str) -> bool:
    library = sys.modules.get(module)
    return library is not None and isinstance(A, tuple(getattr(library, c, ()) for c in classes))


def _contents(values: Any, rows: Any, columns: Any) -> Contents:
    return Contents(
        values, None if rows is None else tuple(rows), None if columns is None else tuple(columns)
    )


def _from_anndata(A: Any, name: str) -> Contents:
    if (values := A.X) is None:
        raise ValueError(f"{name} has no X; set it to one of the layers: {list(A.layers)}")
    if hasattr(values, "to_memory"):  # sparse, and still on disk
        values = values.to_memory()
    return _contents(values, A.obs_names, A.var_names)


def _from_xarray(A: Any) -> Contents:
    if A.ndim != 2:
        return Contents(A.data)
    values = A.data.asformat("coo").tocsr() if is_a(A.data, "sparse", "SparseArray") else A.values
    return _contents(values, *map(A.indexes.get, A.dims))


def _from_arrow(A: Any, name: str) -> Contents:
    """Without an index that pandas stored, a first column of text names the rows."""
    (index, A), rows = split_arrow_index(A), None
    if not index and A.num_columns:
        first = A.schema.types[0]
        index = [0] if "string" in str(getattr(first, "value_type", first)) else []
    if index:
        levels = [A.column(j).to_pylist() for j in index]
        rows = levels[0] if len(levels) == 1 else zip(*levels, strict=True)
    kept = [j for j in range(A.num_columns) if j not in index]
    # NumPy would give a null among categories the value of another category.
    columns = [A.column(j) for j in kept]
    columns = [c.cast(c.type.value_type) if hasattr(c.type, "index_type") else c for c in columns]
    arrays = [np.asarray(c.cast("float64") if c.type == "bool" else c) for c in columns]
    titles = [A.field(j).name for j in kept]
    for array, title in zip(arrays, titles, strict=True):
        if array.ndim != 1 or array.dtype.kind not in "biufO":
            raise TypeError(f"{name} must hold numbers, but its column {title!r} does not")
    if not arrays:
        raise ValueError(f"{name} has no columns of numbers")
    require_memory(8 * len(arrays) * len(arrays[0]), f"A copy of {name}")
    return _contents(np.column_stack(arrays), rows, titles)


def _frame_values(A: Any) -> Any:
    kinds = [dtype for dtype in getattr(A, "dtypes", ()) if hasattr(dtype, "kind")]
    numeric = all(kind.kind in "biuf" for kind in kinds)
    # Where a sparse column leaves out NaN, its gaps are missing cells, which must be stored.
    fills = [kind.fill_value for kind in kinds if is_a(kind, "pandas", "SparseDtype")]
    if numeric and fills and all(np.isscalar(fill) and fill == 0 for fill in fills):
        if len(fills) < len(kinds):
            A = A.astype(sys.modules["pandas"].SparseDtype(np.float64, 0))
        return A.sparse.to_coo()
    mixed = len(set(kinds)) > 1 or not all(isinstance(kind, np.dtype) for kind in kinds)
    return A.to_numpy(np.float64, na_value=np.nan) if numeric and mixed else A.to_numpy()
