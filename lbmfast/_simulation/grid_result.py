"""What `simulate_grid` returns."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._reports import files, text
from .._reports.document import Section, Table
from .._reports.encoding import exact
from .rates import Row, is_rate
from .results import SimulatedSelections, SimulatedTests
from .simulated import Presented, Simulated, shown_mean


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedGrid(Presented):
    """A study for each combination of some arguments' values.

    Attributes
    ----------
    studies : list of SimulatedTests or of SimulatedSelections
        One for each row of ``to_frames()["cells"]``. The grid's last argument varies fastest.
    seed : int
        Passed as ``rng``, it repeats the run.
    """

    studies: list[Any]
    seed: int
    _labels: list[Row]

    def to_frames(self) -> dict[str, Any]:
        """The pandas data frames ``"cells"`` and ``"trials"``, with a row for each.

        Both begin with the grid's arguments. A cell then has its numbers of trials and of failures,
        its rejection rate or accuracy, and each measure's mean. Columns that end in ``_low`` and
        ``_high`` give their 95% confidence intervals.
        """
        import pandas

        return {
            "cells": pandas.DataFrame(self._cells()),
            "trials": pandas.DataFrame(self._trials()),
        }

    def _cells(self) -> Row:
        """The arguments ``alpha`` and ``trials`` stand in for the study's columns of that name."""
        rows = []
        for cell, study in zip(self._labels, self.studies, strict=True):
            own = _beside(cell.keys() - {"alpha", "trials"}, study._summary(cell))
            rows.append(_in_lists(cell | own | cell))
        return _stacked(rows)

    def _trials(self) -> Row:
        pairs = zip(self._labels, self.studies, strict=True)
        return _stacked(
            [_in_lists(cell, x._count) | _beside(cell, x._trials(cell)) for cell, x in pairs]
        )

    def _files(self) -> dict[str, files.Columns]:
        return {"cells.csv": self._cells(), "trials.csv": self._trials()}

    @property
    def _measures(self) -> dict[str, list[NDArray[np.float64]]]:
        """Each measure's numbers in each cell."""
        names = dict.fromkeys(name for study in self.studies for name in study.measures)
        none = np.empty(0)
        return {name: [study.measures.get(name, none) for study in self.studies] for name in names}

    def _sections(self) -> list[Section]:
        studies = self.studies
        counts = [("trials", [f"{study._count:,}" for study in studies])]
        if failed := sum(len(study.failed) for study in studies):
            counts.append(("failed", [f"{len(study.failed):,}" for study in studies]))
        about = (
            f"{text.counted(sum(study._count for study in studies), 'trial')}. Seed {self.seed}."
        )
        if any(study._count < study._wanted for study in studies):
            about += " The run was interrupted."
        if failed:
            about += f" {failed:,} failed, and are left out. Each study's report has their errors."
        columns = [*counts, *_answer_columns(studies)]
        levels = {study._study.settings.alpha for study in studies}
        answer = "Selections" if isinstance(studies[0], SimulatedSelections) else "Tests"
        at_level = f", at level {levels.pop():g}" if len(levels) == 1 and answer == "Tests" else ""
        heading = f"{answer} in {text.counted(len(studies), 'cell')}{at_level}"
        return [Section(heading, [about, self._table(columns)])] + [
            Section(f"The measure {name!r}", [self._table(_mean_columns("mean", values))])
            for name, values in self._measures.items()
        ]

    def _table(self, columns: list[tuple[str, list[str]]]) -> Table:
        heading = [*self._labels[0], *(name for name, _ in columns)]
        cells = zip(self._labels, *(texts for _, texts in columns), strict=True)
        rows = [[*map(_shown, labels.values()), *rest] for labels, *rest in cells]
        return Table([heading, *rows], text_last=True)

    def _record(self) -> Row:
        return files.header("simulate grid") | {
            "seed": self.seed,
            "cells": self._labels,
            "studies": [study._record() for study in self.studies],
            "exact": {"cells": [exact(list(cell.values())) for cell in self._labels]},
        }

    def __repr__(self) -> str:
        arguments = ", ".join(self._labels[0])
        return f"SimulatedGrid({len(self.studies)} cells by {arguments}, seed={self.seed})"


def successes(study: Simulated, alpha: float | None = None) -> NDArray[np.float64]:
    """1 for each trial that rejects, or that chooses its true pair, and 0 for the others."""
    if isinstance(study, SimulatedTests):
        return study._rejected(alpha).astype(np.float64)
    assert isinstance(study, SimulatedSelections)
    return study._correct().astype(np.float64)


def _answer_columns(studies: list[Any]) -> list[tuple[str, list[str]]]:
    if isinstance(studies[0], SimulatedTests):
        return _mean_columns("rejected", list(map(successes, studies)))
    if all(study._knows_truth for study in studies):
        return _mean_columns("accuracy", list(map(successes, studies)))
    return [("commonest choice", [study._commonest for study in studies])]


def _shown(label: Any) -> Any:
    """Steps of ``numpy.arange`` are shown without their rounding errors."""
    return float(f"{label:.12g}") if isinstance(label, float) else label


def _mean_columns(name: str, cells: list[NDArray[np.float64]]) -> list[tuple[str, list[str]]]:
    as_rate = all(map(is_rate, cells))
    means, ends = zip(*(shown_mean(values, as_rate) for values in cells), strict=True)
    return [(name, list(means)), ("95% confidence interval", list(ends))]


def _beside(arguments: Container[str], columns: Row) -> Row:
    """A study's columns, under names that the grid's arguments do not have."""
    return {f"study_{name}" if name in arguments else name: each for name, each in columns.items()}


def _in_lists(row: Row, count: int = 1) -> Row:
    return {name: [value] * count for name, value in row.items()}


def _stacked(tables: list[Row]) -> Row:
    """One table below another, with None where one lacks a column."""
    columns: Row = {name: [] for table in tables for name in table}
    for table in tables:
        absent = [None] * len(next(iter(table.values())))
        for name, column in columns.items():
            values = table.get(name, absent)
            column += values.tolist() if isinstance(values, np.ndarray) else values
    return columns
