"""Sorting a table's columns into row names, values, and what is neither."""

import re
from itertools import pairwise, takewhile

import numpy as np

from .._runtime.messages import Message
from .cells import CellKind, Vocabulary, fold, resembles_value
from .choice import ColumnChoice, dropping
from .layout import TableLayout
from .log import ReadingLog, option, quoted, refusal
from .numeric_names import (
    doubt_numeric_names,
    is_identifier,
    is_labelled_as_names,
    is_serial,
    numbers_name_rows,
)
from .options import ReadOptions
from .remedies import MOST_ANSWERS, WORDS_ADVICE, recoding

_COORDINATE = re.compile(r"(?i)(chrom|tx|gene)?[\W_]?(start|end|stop)([\W_]?pos(ition)?)?")
_BESIDE_COORDINATES = re.compile(r"(?i)chr(om(osome)?)?|strand|(gene[\W_]?)?length|width")
_PROBED_CELLS = 500


def assign_roles(
    layout: TableLayout,
    grid: np.ndarray,
    choice: ColumnChoice,
    variables: set[int],
    options: ReadOptions,
    log: ReadingLog,
) -> tuple[list[int], list[int]]:
    """Return the columns of row names and the columns of values.

    `grid` has every cell's value, and the columns among `variables` are known to be data.
    """
    present = [j for j in layout.filled_columns(log) if j not in choice.dropped]
    if not present:
        raise refusal(option("drop"), " leaves no columns")
    text, titles = _text_columns(layout, grid, options.vocabulary) - variables, layout.titles
    if options.name_columns is not None:
        if options.name_columns >= len(present):
            given = option("name_columns", options.name_columns)
            raise refusal(given, f" leaves no values among {len(present)} columns")
        names = present[: options.name_columns]
    elif layout.name_columns:
        names = [j for j in present if j in layout.name_columns]
    else:
        count = _count_name_columns(layout, grid, present, text, choice, variables, log)
        if choice.chosen is None and count + 1 < len(present) and present[count] not in variables:
            count += numbers_name_rows(layout, grid, present[count:], count, options, log)
        names = present[:count]

    if choice.chosen is None:
        rest = [j for j in present if j not in names]
        names, kept = _without_annotations(layout, grid, names, rest, text, options, log)
    else:
        chosen = choice.among(present)
        if options.name_columns is None:
            # Text or IDs at the head of the user's list replace the table's own row names.
            known = {*names, *text}
            head = takewhile(lambda j: j in known or is_identifier(titles[j], grid[:, j]), chosen)
            names = list(head) or names
        kept = [j for j in chosen if j not in names]
    if not kept:
        advice = ["; ", WORDS_ADVICE] if text & {*names} else []
        raise refusal(
            f"no column of values is left, only {layout.named(names or present)}", *advice
        )
    if options.name_columns is None and not options.reads_words:
        _doubt_answers(layout, [j for j in names if j in text], log)
    return names, kept


def _text_columns(layout: TableLayout, grid: np.ndarray, vocabulary: Vocabulary) -> set[int]:
    """Return the columns of text, as opposed to columns of values with bad cells in them."""
    is_unreadable = np.isinf(grid)
    flawed = np.flatnonzero(is_unreadable.any(axis=0)).tolist()
    first = next((j for j in range(layout.width) if not np.isnan(grid[:, j]).all()), 0)
    found = {first} if first in flawed and _is_letters(layout, first, vocabulary) else set()
    for j in flawed:
        rows, readable = np.flatnonzero(is_unreadable[:, j]), np.isfinite(grid[:, j])
        if len(rows) <= readable.sum():
            continue
        texts = set(layout.body[rows[:_PROBED_CELLS]].texts(j))
        values = set(layout.body[np.flatnonzero(readable)[:_PROBED_CELLS]].texts(j))
        words = [cell for cell in texts if vocabulary[cell] is CellKind.TEXT]
        names = sum(not resembles_value(cell, units=j > first) for cell in words)
        are_names = (
            names > len(words) / 2 and names * max(len(rows) / _PROBED_CELLS, 1) > readable.sum()
        )
        # Names can include N or, in the first column, 7. A few words among values are faults.
        has_numbers = j > first and any(vocabulary[c] is CellKind.NUMBER for c in texts | values)
        are_answers = len(
            texts | values
        ) <= MOST_ANSWERS and not vocabulary.answers.keys().isdisjoint(map(fold, values))
        if are_names and not (has_numbers or are_answers):
            found.add(j)
    return found


def _is_letters(layout: TableLayout, column: int, vocabulary: Vocabulary) -> bool:
    """Whether a column holds names such as x, y and n, in a table with no other yes or no."""
    body = layout.body
    names = body.texts(column) if len(body) <= 26 else []
    if len(set(names)) < len(body) or not all(map(str.isalpha, names)):
        return False
    others = (cell for row in body.rows(range(len(body))) for cell in row[column + 1 :])
    return not any(vocabulary[cell] is CellKind.WORD for cell in others)


def _count_name_columns(
    layout: TableLayout,
    grid: np.ndarray,
    present: list[int],
    text: set[int],
    choice: ColumnChoice,
    variables: set[int],
    log: ReadingLog,
) -> int:
    """Count the leading columns that hold text, or numbers that their titles show to be names."""
    titles, count = layout.titles, 0
    if layout.short_header and 0 not in text | choice.dropped and not is_serial(grid[:, 0]):
        raise refusal(
            "the header is one field short, but column 1 does not look like row names; add "
            "the missing name, or give ",
            option("name_columns", 1),
        )
    for j, following in pairwise(present):
        is_untitled = not titles[j] and not (count and any(titles[:j]))
        if j in variables and not (layout.header and is_untitled):
            break
        is_among_text = following in text and following != present[-1]
        if (
            j in text
            or (layout.header and is_untitled)
            or (is_among_text and is_serial(grid[:, j]))
        ):
            count += 1
        elif is_labelled_as_names(titles[j], grid[:, j], count):
            doubt_numeric_names(titles[j], grid[:, j], count, layout.named([j]), log)
            count += 1
        else:
            break
    return count


def _without_annotations(
    layout: TableLayout,
    grid: np.ndarray,
    names: list[int],
    rest: list[int],
    text_columns: set[int],
    options: ReadOptions,
    log: ReadingLog,
) -> tuple[list[int], list[int]]:
    """Leave out the columns that describe the rows: IDs, text, and those that the format names."""
    titles = layout.titles
    if declared := [j for j in rest if j in layout.annotation_columns]:
        log.notes.append(f"Skipped as annotations: {layout.named(declared)}.")
        rest = rest[len(declared) :]
    is_guessing = options.name_columns is None and not layout.name_columns
    if is_guessing:
        keep = option("name_columns", len(names))
        ids = [j for j in rest[1:] if is_identifier(titles[j], grid[:, j])]
        rest = [j for j in rest if j not in ids]
        if ids and not names:
            names, ids = ids[:1], ids[1:]
        if ids:
            skipped = f"Skipped as IDs: {layout.named(ids)}"
            log.doubt(f"{skipped}; to keep them as data, give ", keep, ".")
    text = [j for j in rest if j in text_columns]
    kept = [j for j in rest if j not in text_columns]
    if not layout.name_columns:
        _doubt_coordinates(layout, kept[:10], options, log)
    is_mostly_text = (text and rest[0] in text and not layout.name_columns) or len(text) > len(kept)
    if not text or not kept or (is_mostly_text and not options.reads_words):
        return names, rest  # Any text among these is reported as a bad cell.
    if is_guessing and not names and text == rest[-1:] and all(layout.body.texts(text[0])):
        return text, kept
    example = quoted(layout.body.row(int(np.isinf(grid[:, text[0]]).argmax()))[text[0]])
    skipped = f"Skipped as text, such as {example}: {layout.named(text)}"
    if options.reads_words:
        log.doubt(
            f"{skipped}. If such a column holds categories, name it in ", option("kinds"), "."
        )
        return names, kept
    log.word_columns = len(text_columns.intersection(names + rest))
    categories = ", or as categories, ", option("kinds", "auto"), "."
    log.doubt(f"{skipped}. To read answers as numbers, give ", option("recode"), *categories)
    return names, kept


def _doubt_coordinates(
    layout: TableLayout, columns: list[int], options: ReadOptions, log: ReadingLog
) -> None:
    """Point out a gene's place in the genome, which is numbers but no sample."""
    titles = layout.titles
    edges = [j for j in columns if _COORDINATE.fullmatch(titles[j])]
    if edges and any(map(_BESIDE_COORDINATES.fullmatch, titles[: edges[-1] + 3])):
        found = [j for j in columns if j in edges or _BESIDE_COORDINATES.fullmatch(titles[j])]
        took = f"Took {layout.named(found)} as data"
        log.doubt(
            f"{took}; if they describe the rows, give ", dropping(found, titles, options), "."
        )


def _doubt_answers(layout: TableLayout, names: list[int], log: ReadingLog) -> None:
    """Point out columns of row names that have a few words, as the answers to a survey do."""
    top = layout.body[:_PROBED_CELLS]
    words = {j: set(top.texts(j)) - {""} for j in names}
    few = [j for j in words if 1 < len(words[j]) <= min(MOST_ANSWERS, len(top) - 1)]
    if alike := [j for j in few if any(len(words[j] & words[k]) > 1 for k in few if k != j)]:
        answers = sorted(set().union(*(words[j] for j in alike)))
        log.doubt(f"Took {layout.named(alike)} as row names; ", recoding(answers), ".")
    elif few := [j for j in few if len(words[j]) <= len(top) / 2]:
        advice = f"To read {layout.named(few)} as categories, and not as row names, give "
        log.notes.append(Message(advice, option("kinds", "auto"), "."))
