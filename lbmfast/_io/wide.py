"""A wide table, which has one row for each row of the matrix."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from .._data.labelled import LabelledMatrix
from .choice import choose_columns, stated_kinds
from .framing import skip_annotation
from .layout import TableLayout
from .log import ReadingLog, listed, named_columns, numbered, quoted
from .lookalikes import doubt_if_long
from .missing import replace_codes
from .numbers import find_number_format
from .numeric_names import first_row_is_header
from .options import ReadOptions
from .pattern import RowPattern
from .remedies import check_cells
from .roles import assign_roles
from .words import find_categories, with_kinds

_TOTAL = re.compile(r"(?i)((grand|row|column|col)[\W_]?)?(totals?|sums?|summe|gesamt|all)\W?")


def read_wide(layout: TableLayout, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Read the body as a dense matrix."""
    every = range(layout.width)
    if layout.header is None and options.header is None:
        # Only its values can show that a first row of numbers is a header.
        grid = find_number_format(layout.body, every, options, log).read(layout.body, every)
        if first_row_is_header(layout.body, grid, log):
            layout = _with_numeric_header(layout, options, log)
            grid = grid[-len(layout.body) :]
        choice = choose_columns(layout.titles, options, log)
    else:
        choice = choose_columns(layout.titles, options, log)
        wanted = choice.among(every[len(layout.annotation_columns) :])
        grid = find_number_format(layout.body, wanted, options, log).read(layout.body, every)

    stated, categories = {}, {}
    if options.reads_words:
        stated = stated_kinds(layout.titles, options, log)
        categories = find_categories(layout, grid, stated, options, log)
        log.word_columns = len(categories)
        for j, variable in categories.items():
            grid[:, j] = variable.values
    names, kept = assign_roles(layout, grid, choice, {*stated, *categories}, options, log)
    if options.name_columns != 0 and not (layout.name_columns or options.reads_words):
        doubt_if_long(layout, grid, names, kept, log)
    values = grid.take(kept, axis=1)
    check_cells(layout, values, kept, len(names), options)

    parts, titles = [layout.body.texts(j) for j in names], layout.titles
    if len(parts) > 1:
        parts = [[" / ".join(filter(None, cells)) for cells in zip(*parts, strict=True)]]
    column_names = None if layout.header is None else tuple(titles[j] for j in kept)
    matrix = LabelledMatrix(values, tuple(parts[0]) if parts else None, column_names)
    matrix = _drop_totals(matrix, options, log)
    if options.reads_words:
        kept, log.is_recoded = kept[: matrix.shape[1]], True
        replace_codes(matrix.values, options)
        columns = [(categories.get(j), stated.get(j), named_columns([j], titles)) for j in kept]
        matrix = with_kinds(matrix, columns, options, log)

    source = layout.named(names) if names else "none"
    log.notes.insert(0, f"Row names: {source}. Column names: {layout.header_place}.")
    _note_repeats(matrix, log)
    # A row that ends with its name has only empty cells.
    headings = layout.body.lines[layout.body.used_widths <= len(names)].tolist()
    if headings and len(kept) > 2:
        log.doubt(
            "Kept as missing, having a name but only empty cells: "
            f"{numbered(layout.body.unit, headings)}; if such a row is a heading or a note, "
            "delete it."
        )
    return matrix


def _with_numeric_header(layout: TableLayout, options: ReadOptions, log: ReadingLog) -> TableLayout:
    header, pattern = layout.body.row(0), RowPattern(layout.body, options.vocabulary)
    layout = layout.with_first_row_as_header()
    return replace(layout, body=skip_annotation(header, layout.body, pattern, log))


def _drop_totals(matrix: LabelledMatrix, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Drop a last row or column that is called a total and is the sum of the others."""
    values, names = matrix.values, [matrix.row_names, matrix.column_names]
    for axis, noun in enumerate(["row"] if options.columns else ["row", "column"]):
        given = names[axis]
        if given is None or len(given) < 2 or not _TOTAL.fullmatch(given[-1]):
            continue
        rows, last = np.moveaxis(values, axis, 0), f"the last {noun}, {quoted(given[-1])}"
        with np.errstate(over="ignore", invalid="ignore"):
            adds_up = np.isclose(rows[-1], np.nansum(rows[:-1], axis=0), rtol=1e-3)
        if (adds_up | np.isnan(rows[-1])).all():
            values, names[axis] = np.delete(values, -1, axis), given[:-1]
            log.doubt(f"Skipped {last}, which is the sum of the others; to keep it, rename it.")
        else:
            log.doubt(
                f"Kept {last}, as it is not the sum of the others; "
                "if it is no part of the data, delete it."
            )
    return replace(matrix, values=values, row_names=names[0], column_names=names[1])


def _note_repeats(matrix: LabelledMatrix, log: ReadingLog) -> None:
    for noun, names in (("row", matrix.row_names), ("column", matrix.column_names)):
        if names and len(set(names)) < len(names):
            repeated = [quoted(name) for name, times in Counter(names).items() if times > 1]
            log.notes.append(f"Repeated {noun} names, kept as they are: {listed(repeated, 3)}.")
