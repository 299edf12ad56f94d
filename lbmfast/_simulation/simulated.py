"""What the results of all studies share."""

import os
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.options import as_integer
from .._inference.calls import options_of
from .._reports import files, text
from .._reports.document import Section, Table, as_html, as_text
from .._reports.encoding import exact, is_plain
from .._reports.storage import write_result
from .models import BlockModel, Sample, describe_model
from .provenance import name_of
from .rates import Row, estimate, is_rate, mean_of
from .sources import source_of
from .study import Study

RECORD = "simulation.json"
_MOST_ERRORS = 5


class Presented:
    """A study, or a grid of them, that can be read, tabulated and saved."""

    def report(self) -> str:
        """The result in words and tables."""
        return as_text(self._sections())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file that `lbmfast.load` opens, replacing any file of that name.

        A folder that exists, or a path that ends in a slash, gets ``simulation.json`` and the CSV
        tables. The file holds no function and no stack, so a loaded study can `sample` only from a
        `BlockModel`.
        """
        write_result(path, self._record(), RECORD, self._files)

    def _repr_html_(self) -> str:
        return as_html(self._sections())

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def _record(self) -> Row:
        raise NotImplementedError

    def _files(self) -> dict[str, files.Columns]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulated(Presented):
    """`_errors` has each failed trial's message. `_wanted` trials were asked for."""

    seed: int
    measures: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    _study: Study
    _errors: dict[int, str] = field(default_factory=dict)
    _wanted: int = 0

    @property
    def failed(self) -> NDArray[np.int64]:
        """The numbers of the trials that ``on_error="skip"`` left out."""
        return np.array(list(self._errors), np.int64)

    def sample(self, i: int) -> Sample:
        """Trial i's matrix, which is drawn again."""
        index = as_integer(i, "i", minimum=None)
        if not -self._count <= index < self._count:
            raise IndexError(f"there is no trial {index}: the run has {self._count}")
        return source_of(self._study).sample(index % self._count)

    def to_frames(self) -> dict[str, Any]:
        """The pandas data frames ``"trials"``, with a row for each, and ``"summary"``, with one.

        The summary has the rate and each measure's mean, with the ends of their 95% intervals.
        """
        import pandas

        trials = pandas.DataFrame(self._trials()).set_index("trial")
        return {"trials": trials, "summary": pandas.DataFrame([self._summary()])}

    @property
    def _count(self) -> int:
        return len(next(iter(self._outcomes().values())))

    def _counted(self, values: NDArray[Any]) -> NDArray[Any]:
        """The entries of the trials that did not fail."""
        return np.delete(values, self.failed, axis=0)

    def _outcomes(self) -> dict[str, NDArray[Any]]:
        """The columns that this kind of study has for each trial."""
        raise NotImplementedError

    def _rate(self) -> Row:
        """The columns of the rate that this kind of study estimates."""
        raise NotImplementedError

    def _findings(self) -> list[Section]:
        """The answer, as a title, and the sections that follow from the outcomes."""
        raise NotImplementedError

    def _fields(self) -> Row:
        """What this kind of study adds to the record."""
        raise NotImplementedError

    def _trials(self, taken: Container[str] = ()) -> Row:
        columns: Row = {"trial": range(self._count), **self._outcomes()}
        for name, values in self.measures.items():
            columns[_unused(name, columns, taken, ("error",))] = values
        if self._errors:
            columns["error"] = [self._errors.get(trial) for trial in range(self._count)]
        return columns

    def _summary(self, taken: Container[str] = ()) -> Row:
        row = {"trials": self._count, "failed": len(self._errors)} | self._rate()
        for name, values in self.measures.items():
            row |= estimate(_unused(name, row, taken), *mean_of(values))
        return row

    def _files(self) -> dict[str, files.Columns]:
        return {"trials.csv": self._trials()}

    def _sections(self) -> list[Section]:
        has_outcomes = self._count > len(self._errors)
        answer, *rest = self._findings() if has_outcomes else [Section("No trial has an answer")]
        sections = [Section(answer.title, [self._about()]), *rest]
        if self.measures:
            sections.append(Section("Measures", [self._measures_table()]))
        if self._errors:
            sections.append(self._failures())
        return sections

    def _about(self) -> str:
        study, count, model = self._study, self._count, self._study.model
        of_all = f" (of {self._wanted:,}, before the interruption)" * (count < self._wanted)
        if study.is_stack:
            return f"{count:,} {'matrix' if count == 1 else 'matrices'}{of_all}. Seed {self.seed}."
        origin = f"the function {name_of(model)}"
        if isinstance(model, BlockModel):
            clusters = text.clusters(model.means.shape, model.network)
            origin = f"a {model.family.capitalize()} model with {clusters}"
        return (
            f"{text.counted(count, 'trial')}{of_all} on {study.shape[0]} x {study.shape[1]} "
            f"matrices, from {origin}. Seed {self.seed}."
        )

    def _measures_table(self) -> Table:
        rows = [["measure", "trials", "mean", "95% confidence interval"]]
        for name, values in self.measures.items():
            count = np.count_nonzero(values == values)
            rows.append([name, f"{count:,}", *shown_mean(values, is_rate(values))])
        return Table(rows, text_last=True)

    def _failures(self) -> Section:
        first = {message: trial for trial, message in reversed(self._errors.items())}
        rows: list[list[object]] = [["count", "first", "error"]]
        for message, count in Counter(self._errors.values()).most_common(_MOST_ERRORS):
            rows.append([f"{count:,}", first[message], message])
        note = f"{len(self._errors):,} of {self._count:,} failed, and are left out of the rates."
        return Section("Failures", [note, Table(rows, text_last=True)])

    def _record(self) -> Row:
        study, model = self._study, self._study.model
        record = files.header(f"simulate {'select' if study.selects else 'test'}") | {
            "model": describe_model(model) if isinstance(model, BlockModel) else name_of(model),
            "options": options_of(study.settings, study.selects) | {"on_error": study.on_error},
            "seed": self.seed,
            "warnings": [],
            "shape": None if study.is_stack else study.shape,
            "trials": self._count,
            "complete": self._count >= self._wanted,
            "trials_wanted": self._wanted,
            **self._fields(),
            "failed": self.failed,
            "errors": list(self._errors.values()),
            "measures": self.measures,
        }
        if not all(map(is_plain, self.measures.values())):
            record["exact"] = {"measures": [exact(values) for values in self.measures.values()]}
        return record


def shown_mean(values: NDArray[np.float64], as_rate: bool) -> tuple[str, str]:
    """The mean and its interval, as text."""
    mean, (low, high) = mean_of(values)
    if np.isnan(values).all():
        return "", ""
    if as_rate:
        return text.percent(mean), text.interval((low, high))
    return f"{mean:.4g}", f"{low:.4g} to {high:.4g}" if np.isfinite(high - low) else ""


def _unused(name: str, *taken: Container[str]) -> str:
    """A measure's column never replaces another."""
    while any(name + end in names for names in taken for end in ("", "_low", "_high")):
        name = f"measure_{name}"
    return name
