"""Tables of variables, in which each column is nominal, ordinal, a count or real."""

import warnings
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._kernels.compiler.jit import Array
from .._runtime.memory import require_memory
from .._runtime.messages import MatrixName, Message, Option, Position
from .._runtime.warn import ReliabilityWarning, outside_level
from .containers import is_a, split_names
from .input import convert
from .kinds import (
    CATEGORICAL,
    KINDS,
    Variable,
    are_mostly_numbers,
    are_names,
    are_serial_numbers,
    as_categories,
    check_kinds,
    guess_kind,
    looked_up,
    number_in,
    recoded,
    spelled,
    with_kind,
)
from .labelled import LabelledMatrix
from .names import positions_of
from .options import as_choice

if TYPE_CHECKING:
    import pandas

Kinds = str | Mapping[Any, str]
Levels = tuple[tuple[str, ...] | None, ...]


class _Table(NamedTuple):
    columns: list[Variable]
    row_names: tuple[Any, ...] | None
    column_names: tuple[Any, ...] | None

    def title(self, j: int) -> str:
        return f"column {self.column_names[j]!r}" if self.column_names else f"column {j}"


def as_variables(A: Any, kinds: Kinds = "auto", name: str = "A") -> LabelledMatrix:
    """Any table as dense float64 values, with NaN for missing cells, and its `kinds` and `levels`.

    A nominal or ordinal column holds the codes 0 to L - 1 of its L levels, all of which occur.
    The codes and the guessed kinds depend neither on the names of categories nor on units. Count
    and real columns keep their numbers, and their levels are None. A second call changes nothing.
    """
    table = _open(A, name, check_kinds(kinds))
    stated, columns = stated_kinds(kinds, table.column_names, len(table.columns)), []
    for j, column in enumerate(table.columns):
        if j not in stated and column.kind is None and column.levels is not None:
            column = _judge_words(table, j, name)
        elif j not in stated and column.kind is None and are_serial_numbers(column.values):
            doubt = f"The {table.title(j)} seems to number the rows. Drop it, or call it real in "
            message = Message(doubt, Option("kinds"), ".")
            warnings.warn(message, ReliabilityWarning, stacklevel=outside_level())
        column = with_kind(column, stated.get(j), table.title(j))
        columns.append(as_categories(column) if column.kind in CATEGORICAL else column)
    return _stacked(table._replace(columns=columns))


def coded_like(
    A: Any,
    kinds: Sequence[str],
    levels: Levels,
    column_names: tuple[Any, ...] | None,
    name: str = "rows",
) -> LabelledMatrix:
    """New rows in the columns and codes that `as_variables` gave a fitted table.

    Columns are matched by name. A category that the table did not have is missing, with a warning.
    """
    table = _open(A, name, column_names or (), len(kinds))
    order = positions_of(column_names, table.column_names, "column", name)
    if order is not None:
        table = _Table([table.columns[j] for j in order], table.row_names, column_names)
    if len(table.columns) != len(kinds):
        raise ValueError(f"{name} has {len(table.columns)} columns, but the fit has {len(kinds)}")
    columns, unknown = [], []
    for j, (column, kind, known) in enumerate(zip(table.columns, kinds, levels, strict=True)):
        if known is None:
            columns.append(with_kind(column, kind, table.title(j)))
            continue
        column = as_categories(column._replace(kind=kind))
        new = set(column.levels or ()).difference(known)
        unknown += [f"{word!r} in {table.title(j)}" for word in sorted(new)]
        columns.append(recoded(column, known))
    if unknown:
        message = f"Left out categories that the fit has not seen, such as {unknown[0]}."
        warnings.warn(message, ReliabilityWarning, stacklevel=outside_level())
    return _stacked(table._replace(columns=columns))


def has_categories(A: Any) -> bool:
    """Whether a table has words or categories besides its row names, or states its `kinds`."""
    if isinstance(A, LabelledMatrix) and (A.kinds or A.levels):
        return True
    if (frame := _as_frame(A)) is None or all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return False
    return any(column.levels not in (None, _BOOLEAN) for column in _open(A, "A", ()).columns)


def stated_kinds(kinds: Kinds, names: Sequence[Any] | None, width: int) -> dict[int, str]:
    """The kinds that the option states, by position. A key is a name, or else a position."""
    places: dict[Any, list[int]] = {}
    for j, title in enumerate(names or ()):
        places.setdefault(title, []).append(j)
    stated: dict[int, str] = {}
    for key, kind in () if isinstance(kinds, str) else kinds.items():
        is_position = isinstance(key, Integral) and 0 <= int(key) < width
        if key not in places and not is_position:
            raise ValueError(Message(Option("kinds"), f" names {key!r}, which is not a column"))
        stated |= dict.fromkeys(places.get(key) or [int(key)], kind)
    return stated


def _stacked(table: _Table) -> LabelledMatrix:
    values, levels, kinds = zip(*table.columns, strict=True)
    return LabelledMatrix(np.column_stack(values), *table[1:], kinds, levels)


_BOOLEAN: tuple[str, ...] = ("False", "True")


def _as_frame(A: Any) -> "pandas.DataFrame | None":
    """A frame of any library, or an array that may hold words, as a pandas frame."""
    if is_a(A, "polars", "DataFrame") or is_a(A, "pyarrow", "Table", "RecordBatch"):
        return A.to_pandas()
    if is_a(A, "pandas", "DataFrame"):
        return A
    cells = A.values if isinstance(A, LabelledMatrix) else A
    if isinstance(cells, list | tuple):
        cells = np.ma.array(cells, dtype=object)  # Its rows may be masked.
    if not isinstance(cells, np.ndarray) or cells.dtype.kind not in "OU" or cells.ndim != 2:
        return None
    import pandas

    return pandas.DataFrame(cells).infer_objects()


def _open(A: Any, name: str, variables: Sequence[Any], width: int | None = None) -> _Table:
    """Take any container apart. The columns called `variables` cannot be its row names."""
    if (frame := _as_frame(A)) is None or frame.empty:
        values, rows, titles, _ = convert(A, name)
        if not isinstance(values, np.ndarray):
            require_memory(16 * values.shape[0] * values.shape[1], f"A dense copy of {name}")
            values = values.toarray()
        table = _Table([Variable(column) for column in values.T], rows, titles)
    else:
        columns = [_variable(series, title, name) for title, series in frame.items()]
        table = _Table(columns, tuple(frame.index), tuple(frame.columns))
        if isinstance(A, np.ndarray | list | tuple | LabelledMatrix):
            table = _Table(columns, *split_names(A)[1:])
        elif table.row_names == tuple(range(len(frame))):
            table = table if frame is A else table._replace(row_names=None)
            if len(columns) not in (1, width) and frame.columns[0] not in variables:
                table = _with_first_column_as_names(table)
    for j, column in enumerate(table.columns):
        for i in np.flatnonzero(np.isinf(column.values))[:1].tolist():
            cell = Position("row", i), f", {table.title(j)}"
            raise ValueError(Message(MatrixName(name), " has an infinite value at ", *cell))
    return _with_own_kinds(table, A, name) if isinstance(A, LabelledMatrix) else table


def _variable(series: "pandas.Series", title: object, name: str) -> Variable:
    import pandas

    if isinstance(series.dtype, pandas.ArrowDtype):  # This keeps a dictionary's order.
        series = series.array.__arrow_array__().to_pandas()
    if series.dtype.kind in "biuf" and not isinstance(series.dtype, pandas.CategoricalDtype):
        truths = _BOOLEAN if series.dtype.kind == "b" else None
        return Variable(series.to_numpy(np.float64, na_value=np.nan), truths)
    is_ordered = bool(getattr(series.dtype, "ordered", False))
    try:
        codes, found = pandas.factorize(series, sort=is_ordered)
    except TypeError:  # The cells are lists, or the like.
        codes, found = np.zeros(1), series.dropna()
    for cell in found:
        if series.dtype != "category" and not isinstance(cell, str | Real | Decimal | np.bool_):
            cause = f"{name} must hold words or numbers, but column {title!r} has {cell!r}"
            raise TypeError(f"{cause}: drop the column, or convert it")
    if series.dtype != "category" and not any(isinstance(c, str | bool | np.bool_) for c in found):
        return Variable(looked_up(codes, np.array(found, np.float64)))
    words = tuple(spelled(cell).strip() for cell in found)
    kind = "ordinal" if is_ordered else "nominal" if series.dtype == "category" else None
    levels = _BOOLEAN if {*words} == {*_BOOLEAN} else tuple(filter(None, dict.fromkeys(words)))
    return recoded(Variable(codes, words, kind), levels)


def _with_first_column_as_names(table: _Table) -> _Table:
    """In a frame without an index, a first column of words that hardly repeat names the rows."""
    (codes, words, _), *rest = table.columns
    if not words or np.isnan(codes).any() or table.column_names is None:
        return table
    are_words = np.isnan(list(map(number_in, words))).mean() > 0.5
    if not are_words or not (len(words) == codes.size or are_names(len(words), codes.size)):
        return table
    return _Table(rest, tuple(words[int(code)] for code in codes), table.column_names[1:])


def _with_own_kinds(table: _Table, A: LabelledMatrix, name: str) -> _Table:
    width, columns = len(table.columns), []
    kinds, levels = A.kinds or [None] * width, A.levels or [None] * width
    if not len(kinds) == len(levels) == width:
        raise ValueError(f"{name} has {width} columns, but not as many kinds and levels")
    for j, (column, kind, words) in enumerate(zip(table.columns, kinds, levels, strict=True)):
        kind = kind and as_choice(kind, f"{name}.kinds[{j}]", KINDS)
        if words is not None and column.levels is None:
            _check_codes(column.values, len(words), f"{table.title(j)} of {name}")
            column = Variable(column.values, tuple(map(spelled, words)), kind or "nominal")
        columns.append(with_kind(column, kind, table.title(j)) if kind else column)
    return table._replace(columns=columns)


def _check_codes(values: Array, levels: int, title: str) -> None:
    if (odd := values[~np.isin(values, np.arange(levels)) & ~np.isnan(values)]).size:
        raise ValueError(f"{title} holds {odd[0]:g}, which is no code for its {levels} levels")


def _judge_words(table: _Table, j: int, name: str) -> Variable:
    """Text is nominal, unless it is numbers. Numbers with a typo, and names, are refused."""
    codes, words = table.columns[j].values, table.columns[j].levels or ()
    numbers = np.array(list(map(number_in, words)))
    if not (is_word := np.isnan(numbers)).any():
        values = looked_up(codes, numbers)
        return Variable(values) if guess_kind(values) == "real" else table.columns[j]
    cells = np.bincount(codes[~np.isnan(codes)].astype(np.intp), minlength=len(words))
    remedy = "; if the column holds categories, call it nominal in ", Option("kinds")
    if are_mostly_numbers(cells, ~is_word):
        i = int(np.argmax(codes == is_word.argmax()))
        cell = f" has {words[int(codes[i])]!r} among the numbers of {table.title(j)}, at "
        raise ValueError(Message(MatrixName(name), cell, Position("row", i), *remedy))
    if are_names(len(words), cells.sum()):
        cause = f" has {len(words)} different words in {table.title(j)}, such as {words[0]!r}"
        raise ValueError(Message(MatrixName(name), cause, ": drop it, or correct it", *remedy))
    return table.columns[j]
