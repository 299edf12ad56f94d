"""Which kind of data `analyze` was given, and the search that serves it."""

from dataclasses import replace
from typing import Any

from .._data.labels import labels_for
from .._data.matrix import Matrix
from .._inference.settings import Settings
from .._kernels.compiler.jit import Array
from .._runtime.messages import Message, Option
from .._runtime.threads import ThreadPool
from .matrices import matrix_search
from .networks import network_search
from .search import Progress, Request, Search
from .units import matrix_or_table
from .variables import table_search

_MANY_CLUSTERS, _MOST_FIGURES = 500, 2**24


def checked_request(
    A: Any,
    settings: Settings,
    transform: str | None,
    n_clusters: Any,
    labels: Any,
    pool: ThreadPool,
) -> Request:
    matrix, settings, reasons = matrix_or_table(A, settings, transform, pool)
    # `at` and `stability` read the values later, when the caller may have changed A.
    matrix = replace(matrix, values=matrix.values.copy())
    fixed = _fixed_labels(labels, matrix, settings)
    numbers = list(_fixed_numbers(n_clusters, matrix, settings))
    for axis, side in enumerate(fixed):
        if side is not None:
            numbers[axis] = _checked_count(side, numbers[axis], axis, matrix)
    return Request(matrix, settings, transform, (numbers[0], numbers[1]), fixed, reasons)


def run_search(request: Request, key: int, pool: ThreadPool, progress: Progress) -> Search:
    """Pick the model, and search it. `key` names the random streams of any later test."""
    progress.show("Picking the model")
    start = table_search if request.settings.is_mixed else matrix_search
    start = network_search if request.settings.network else start
    search = progress.search = start(request, key, pool)
    search.run(progress.show)
    return search


def _checked_count(labels: Array, asked: int | None, axis: int, matrix: Matrix) -> int:
    """Each row and each column gets a figure for every cluster, so names must not pass for them."""
    count = int(labels.max()) + 1
    have = f"the {('row', 'column')[axis]} labels have {count:,} distinct values"
    if asked not in (None, count):
        raise ValueError(Message(have, ", but ", Option("n_clusters"), f" asks for {asked}"))
    if count > _MANY_CLUSTERS and count * max(matrix.shape) > _MOST_FIGURES:
        remedy = "Give each one's class, not its name, or join small classes."
        raise ValueError(f"{have}, which is too many clusters. {remedy}")
    return count


def _has_free_side(pair: Any) -> bool:
    return isinstance(pair, tuple | list) and len(pair) == 2 and any(x is None for x in pair)


def _fixed_numbers(given: Any, matrix: Matrix, settings: Settings) -> tuple[int | None, int | None]:
    if given is None:
        return None, None
    if not _has_free_side(given):
        return settings.checked_pair(given, matrix.effective_shape)
    if settings.network:
        return _fixed_numbers(given[given[0] is None], matrix, settings)
    K, H = settings.checked_pair([1 if x is None else x for x in given], matrix.effective_shape)
    return None if given[0] is None else K, None if given[1] is None else H


def _fixed_labels(
    given: Any, matrix: Matrix, settings: Settings
) -> tuple[Array | None, Array | None]:
    if given is None:
        return None, None
    if not _has_free_side(given):
        return settings.checked_labels(given, matrix)
    if settings.network:
        return _fixed_labels(given[given[0] is None], matrix, settings)
    names = "labels[0], the row labels,", "labels[1], the column labels,"
    rows, columns = (
        None if side is None else labels_for(matrix, axis, side, names[axis])
        for axis, side in enumerate(given)
    )
    return rows, columns
