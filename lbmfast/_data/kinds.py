"""One variable of a table: its kind, and the codes of its categories."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._runtime.messages import Message, Option
from .options import as_choice

KINDS = ("nominal", "ordinal", "count", "real")
CATEGORICAL = ("nominal", "ordinal")
MOST_LEVELS = 10

# The order of the usual answers, for a column of words that the user calls ordinal.
_SCALES = (
    "strongly disagree, disagree, somewhat disagree, slightly disagree, neutral, undecided, "
    "neither agree nor disagree, slightly agree, somewhat agree, agree, strongly agree",
    "very dissatisfied, dissatisfied, somewhat dissatisfied, neutral, "
    "neither satisfied nor dissatisfied, somewhat satisfied, satisfied, very satisfied",
    "never, rarely, seldom, occasionally, sometimes, often, usually, very often, always",
    "very poor, poor, fair, average, good, very good, excellent",
    "none, very low, low, mild, medium, moderate, high, severe, very high",
)


class Variable(NamedTuple):
    """A column, with NaN in its missing cells.

    `values` are plain numbers if `levels` is None, and otherwise positions in `levels`. `kind` is
    None until the column's type, the user or `with_kind` has settled it.
    """

    values: np.ndarray
    levels: tuple[str, ...] | None = None
    kind: str | None = None


def check_kinds(kinds: object) -> list[Any]:
    """Check the form of the option, and return the columns that it names."""
    if isinstance(kinds, str) and kinds == "auto":
        return []
    if not isinstance(kinds, Mapping):
        error = ValueError if isinstance(kinds, str) else TypeError
        example = "{'age': 'real'}"
        raise error(f"kinds must be 'auto' or a mapping such as {example}; got {kinds!r}")
    for column, kind in kinds.items():
        as_choice(kind, f"kinds[{column!r}]", KINDS)
    return list(kinds)


def spelled(value: object) -> str:
    """The word for a category. A number has one spelling, whatever its type."""
    if isinstance(value, float | np.floating) and value.is_integer() and -1e15 < value < 1e15:
        return str(int(value))
    return str(value)


def are_names(distinct: int, cells: int) -> bool:
    """Whether so many different words in so many cells identify the rows, and group none."""
    return distinct > max(cells / 2, MOST_LEVELS)


def are_serial_numbers(values: np.ndarray) -> bool:
    """Whether many whole numbers lie too close together to be all different by chance."""
    is_dense = values.size >= 30 and np.ptp(values) < 2 * values.size
    return bool(is_dense and np.all(values % 1 == 0) and np.unique(values).size == values.size)


def are_mostly_numbers(cells: np.ndarray, is_number: np.ndarray) -> bool:
    """Whether a column is one of numbers, so that a word in it is a fault.

    `cells` counts the cells that hold each different text, and `is_number` flags those texts.
    """
    is_varied = is_number.sum() > max(MOST_LEVELS, is_number.size / 2)
    return bool(is_varied or cells[is_number].sum() > cells.sum() / 2)


def guess_kind(numbers: np.ndarray) -> str:
    """The kind of a column of numbers, which depends only on which of its cells are equal.

    So no change of unit alters it. "count" is never guessed, as grams are whole and kilograms not.
    """
    known = numbers[~np.isnan(numbers)]
    distinct = np.unique(known).size
    if distinct <= 2:
        return "nominal"
    return "ordinal" if distinct <= min(MOST_LEVELS, known.size / 2) else "real"


def with_kind(variable: Variable, kind: str | None, title: str) -> Variable:
    """Give a variable this kind, or else its own, or else a guess. `title` names it in messages."""
    values, levels, own = variable
    kind = kind or own or ("nominal" if levels is not None else guess_kind(values))
    if levels is not None and kind not in CATEGORICAL:
        values, levels = looked_up(values, _as_numbers(levels, kind, title)), None
    elif levels is not None and kind == "ordinal" and own != "ordinal":
        values, levels, _ = recoded(variable, _in_order(levels, title))
    if kind == "count" and (odd := values[(values < 0) | (values > np.floor(values))]).size:
        cause = f" calls {title} a count, but it holds {odd[0]:g}; call it real"
        raise ValueError(Message(Option("kinds"), cause))
    return Variable(values, levels, kind)


def as_categories(variable: Variable) -> Variable:
    """Code a nominal variable's levels as they first appear, and an ordinal one's in their order.

    Levels that no cell has are dropped. The codes then do not depend on the levels' names.
    """
    values, levels, kind = variable
    known = ~np.isnan(values)
    distinct, first, codes = np.unique(values[known], return_index=True, return_inverse=True)
    order = np.argsort(first) if kind == "nominal" else np.arange(distinct.size)
    result = np.full(values.size, np.nan)
    result[known] = np.argsort(order)[codes]
    used = distinct[order].tolist()
    words = map(spelled, used) if levels is None else (levels[int(code)] for code in used)
    return Variable(result, tuple(words), kind)


def recoded(variable: Variable, levels: Sequence[str]) -> Variable:
    """A variable of words, coded by these levels. A word that is not among them becomes missing."""
    place = {word: at for at, word in enumerate(levels)}
    codes = [place.get(word, np.nan) for word in variable.levels or ()]
    return Variable(looked_up(variable.values, codes), tuple(levels), variable.kind)


def looked_up(codes: np.ndarray, numbers: Sequence[float] | np.ndarray) -> np.ndarray:
    """The number for each code. Missing cells stay missing."""
    return np.append(numbers, np.nan)[np.nan_to_num(codes, nan=-1).astype(np.intp)]


def number_in(word: str) -> float:
    """The finite number that a word spells, or NaN."""
    try:
        number = float(word)
    except ValueError:
        return np.nan
    return number if np.isfinite(number) and "_" not in word else np.nan


def _as_numbers(levels: tuple[str, ...], kind: str, title: str) -> list[float]:
    numbers = [{"False": 0.0, "True": 1.0}.get(word, number_in(word)) for word in levels]
    for at in np.flatnonzero(np.isnan(numbers))[:1]:
        cause = f" calls {title} {kind}, but it holds {levels[at]!r}, which is not a number"
        raise ValueError(Message(Option("kinds"), cause))
    return numbers


def _in_order(levels: tuple[str, ...], title: str) -> Sequence[str]:
    if not np.isnan(list(map(number_in, levels))).any():
        return sorted(levels, key=number_in)
    for scale in _SCALES:
        rank = {word: at for at, word in enumerate(scale.split(", "))}
        if all(word.lower() in rank for word in levels):
            return sorted(levels, key=lambda word: rank[word.lower()])
    if len(levels) <= 2:
        return levels
    cause = (
        f" calls {title} ordinal, but the order of {', '.join(map(repr, levels[:MOST_LEVELS]))} "
        "is unknown; in a frame make it an ordered category, and in a file number the words with "
    )
    raise ValueError(Message(Option("kinds"), cause, Option("recode")))
