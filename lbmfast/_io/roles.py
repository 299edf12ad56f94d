"""Sorting a table's columns into row names, values, and what is neither."""

import re
from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np

from .cells import Kind, Kinds, plain, resembles_value
from .choice import Choice, dropping
from .layout import Layout
from .log import ReadingLog, option, quoted, refusal
from .numeric_names import (
    column_is_serial,
    is_identifier,
    is_labelled_as_names,
    is_serial,
    is_unlike_the_rest,
    sounds_like_names,
)
from .options import Options
from .remedies import MOST_ANSWERS, recoding

_COORDINATE = re.compile(r"(?i)(chrom|tx|gene)?[\W_]?(start|end|stop)([\W_]?pos(ition)?)?")
_BESIDE_COORDINATES = re.compile(r"(?i)chr(om(osome)?)?|strand|(gene[\W_]?)?length|width")


@dataclass(frozen=True)
class _Columns:
    """The columns of a body: their values, which of them are text, and which may be read."""

    layout: Layout
    grid: np.ndarray
    text: set[int]
    present: list[int]


def assign_roles(
    layout: Layout,
    grid: np.ndarray,
    present: list[int],
    choice: Choice,
    options: Options,
    kinds: Kinds,
    log: ReadingLog,
) -> tuple[list[int], list[int]]:
    """Return the columns of row names and the columns of values, out of those `present`."""
    present = [j for j in present if j not in choice.dropped]
    if not present:
        raise refusal(option("drop"), " leaves no columns")
    columns = _Columns(layout, grid, _text_columns(layout, grid, kinds), present)
    if options.name_columns is not None:
        if options.name_columns >= len(present):
            raise refusal(
                option("name_columns", options.name_columns),
                f" leaves no values among {len(present)} columns",
            )
        names = present[: options.name_columns]
    elif layout.name_columns:
        names = [j for j in present if j in layout.name_columns]
    else:
        names = present[: _count_name_columns(columns, choice, log)]

    if choice.chosen is None:
        names, kept = _without_annotations(columns, names, options, log)
    else:
        names, kept = _as_chosen(columns, names, choice.among(present), options)
    if not kept:
        raise ValueError(f"no column of values is left, only {layout.named(names or present)}")
    if options.name_columns is None:
        _doubt_answers(layout, [j for j in names if j in columns.text], log)
    return names, kept


def _as_chosen(
    columns: _Columns, names: list[int], chosen: list[int], options: Options
) -> tuple[list[int], list[int]]:
    """Text or IDs at the head of the user's list take the place of the table's own row names."""
    titles = columns.layout.titles

    def holds_names(j: int) -> bool:
        return j in names or j in columns.text or is_identifier(titles[j], columns.grid[:, j])

    if options.name_columns is None:
        names = list(takewhile(holds_names, chosen)) or names
    return names, [j for j in chosen if j not in names]


def _without_annotations(
    columns: _Columns, names: list[int], options: Options, log: ReadingLog
) -> tuple[list[int], list[int]]:
    """Leave out the columns that describe the rows: IDs, text, and those that the format names."""
    layout, grid, titles = columns.layout, columns.grid, columns.layout.titles
    rest = [j for j in columns.present if j not in names]
    if declared := [j for j in rest if j in layout.annotation_columns]:
        log.notes.append(f"Skipped as annotations: {layout.named(declared)}.")
        rest = rest[len(declared) :]
    guessing = options.name_columns is None and not layout.name_columns
    if guessing:
        count, ids = len(names), [j for j in rest[1:] if is_identifier(titles[j], grid[:, j])]
        rest = [j for j in rest if j not in ids]
        if ids and not names:
            names, ids = ids[:1], ids[1:]
        if ids:
            log.doubt(
                f"Skipped as IDs: {layout.named(ids)}; to keep them as data, give ",
                option("name_columns", count),
                ".",
            )
    text = [j for j in rest if j in columns.text]
    kept = [j for j in rest if j not in columns.text]
    if not layout.name_columns:
        _doubt_coordinates(layout, kept, options, log)
    if not text or (rest[0] in text and not layout.name_columns) or len(text) > len(kept):
        return names, rest  # any text among these is reported as a bad cell
    if guessing and not names and text == rest[-1:] and all(layout.body.columns(text)[0]):
        return text, kept
    first = int(np.isinf(grid[:, text[0]]).argmax())
    example = quoted(layout.body.cells(first)[text[0]])
    log.doubt(
        f"Skipped as text, such as {example}: {layout.named(text)}. To read answers as numbers, "
        "give ",
        option("recode"),
        ".",
    )
    return names, kept


def _doubt_coordinates(layout: Layout, kept: list[int], options: Options, log: ReadingLog) -> None:
    """Point out a gene's place in the genome, which is numbers but no sample."""
    titles = layout.titles
    edges = [j for j in kept[:10] if _COORDINATE.fullmatch(titles[j])]
    if edges and any(_BESIDE_COORDINATES.fullmatch(title) for title in titles[: edges[-1] + 3]):
        found = [j for j in kept[:10] if j in edges or _BESIDE_COORDINATES.fullmatch(titles[j])]
        log.doubt(
            f"Took {layout.named(found)} as data; if they describe the rows, give ",
            dropping(found, layout, options),
            ".",
        )


def _doubt_answers(layout: Layout, names: list[int], log: ReadingLog) -> None:
    """Point out name columns that share a few words, as the answers to a survey do."""
    if len(names) < 2:
        return
    words = {
        j: set(cells) - {""} for j, cells in zip(names, layout.body.columns(names), strict=True)
    }
    few = [j for j in names if 1 < len(words[j]) <= min(MOST_ANSWERS, len(layout.body) - 1)]
    alike = [j for j in few if any(len(words[j] & words[k]) > 1 for k in few if k != j)]
    if alike:
        answers = sorted(set().union(*(words[j] for j in alike)))
        log.doubt(f"Took {layout.named(alike)} as row names; ", recoding(answers), ".")


def _text_columns(layout: Layout, grid: np.ndarray, kinds: Kinds) -> set[int]:
    """The columns of text, as opposed to columns of values with bad cells in them."""
    flawed = np.flatnonzero(np.isinf(grid).any(axis=0))
    part = grid[:, flawed]
    readable = np.zeros(layout.width, np.intp)
    readable[flawed] = np.isfinite(part).sum(axis=0)
    suspects = flawed[np.isinf(part).sum(axis=0) > readable[flawed]].tolist()
    first = next((j for j in range(layout.width) if not np.isnan(grid[:, j]).all()), 0)
    found = {first} if first in flawed and _is_letters(layout, first, kinds) else set()
    for j, cells in zip(suspects, layout.body.columns(suspects), strict=True):
        distinct = set(cells)
        texts = [cell for cell in distinct if kinds[cell] is Kind.TEXT]
        names = sum(not resembles_value(cell, units=j > first) for cell in texts)
        # Names can include N or, in the first column, 7. A few words among values are faults.
        numbers = j > first and any(kinds[cell] is Kind.NUMBER for cell in distinct)
        recoded = len(distinct) <= MOST_ANSWERS and any(plain(c) in kinds.answers for c in distinct)
        if names > max(readable[j], len(texts) / 2) and not (numbers or recoded):
            found.add(j)
    return found


def _is_letters(layout: Layout, column: int, kinds: Kinds) -> bool:
    """Whether a column holds names such as x, y and n, in a table with no other yes or no."""
    body = layout.body
    if len(body) > 26:
        return False
    rows = [body.cells(i) for i in range(len(body))]
    names = [row.pop(column) for row in rows]
    return (
        len(set(names)) == len(names)
        and all(name.isalpha() for name in names)
        and not any(kinds[cell] is Kind.WORD for row in rows for cell in row)
    )


def _count_name_columns(columns: _Columns, choice: Choice, log: ReadingLog) -> int:
    layout, grid, present = columns.layout, columns.grid, columns.present
    titles, titled = layout.titles, layout.header is not None
    if layout.short_header and 0 not in columns.text | choice.dropped and not is_serial(grid[:, 0]):
        raise refusal(
            "the header is one field short, but column 1 does not look like row names; add "
            "the missing name, or give ",
            option("name_columns", 1),
        )
    count = 0
    for j, following in pairwise(present):
        if not (
            j in columns.text
            or (titled and is_labelled_as_names(titles[j], grid[:, j]) and (titles[j] or not count))
            or (titled and not titles[j] and not any(titles[:j]))
            or (following in columns.text and following != present[-1] and is_serial(grid[:, j]))
        ):
            break
        count += 1

    # The next column holds numbers, and only they or its title can show that they are IDs.
    j, *others = present[count:]
    if choice.chosen is not None or not others:
        return count
    rest = grid[:, others] if choice.dropped else grid[:, j + 1 :]
    doubts = len(log.doubts)
    if column_is_serial(grid[:, j], rest, count, layout.named([j]), log):
        return count + 1
    unlike = not count and is_unlike_the_rest(grid[:, j], rest, [titles[k] for k in [j, *others]])
    if (unlike or sounds_like_names(titles[j])) and len(log.doubts) == doubts:
        log.doubt(
            f"Took {layout.named([j])} as data; if it names the rows, give ",
            option("name_columns", count + 1),
            ".",
        )
    return count
