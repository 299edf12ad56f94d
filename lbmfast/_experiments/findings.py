"""What a study returns, and helpers for its tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._simulation.rates import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Findings:
    """Tables, functions that draw figures, and the main numbers in sentences.

    The keys are the files' names, without their extensions.
    """

    tables: dict[str, list[Row]]
    figures: Mapping[str, Callable[[], "Figure"]]
    summary: list[str]


def where(rows: list[Row], **values: object) -> list[Row]:
    """The rows that have these values."""
    return [row for row in rows if all(row[name] == value for name, value in values.items())]
