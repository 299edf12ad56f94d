"""What a reader found, in plain sentences, and the wording that its messages share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .._runtime.messages import Message, Option, Part


@dataclass
class ReadingLog:
    """What was read from a file.

    Attributes
    ----------
    summary : str
        The shape, the file and its format.
    notes : list of str
        What was taken as names, what was skipped, and how many cells are missing.
    doubts : list of str
        Choices that the user should check, because another reading is possible. Like the
        notes, they carry their parts.
    missing_cells : int
        The number of missing cells, counted before any were filled.
    form : str
        The file's format, in words.
    is_recoded : bool
        Whether numeric codes were replaced early: before pairs were merged, or words were coded.
    word_columns : int
        How many of a table's columns hold categories or, if some were skipped as text, text.
    """

    summary: str = ""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    missing_cells: int = 0
    form: str = ""
    is_recoded: bool = False
    word_columns: int = 0

    def doubt(self, *parts: Part) -> None:
        """Record a choice that the user should check."""
        self.doubts.append(Message(*parts))

    def __str__(self) -> str:
        return "\n".join([self.summary, *self.notes, *self.doubts])


def refusal(*parts: Part) -> ValueError:
    """Return an error whose message keeps its parts."""
    return ValueError(Message(*parts))


def option(name: str, value: object = ...) -> Part:
    """Name an option in a sentence, with a value that can be copied from it."""
    if isinstance(value, str) and not (value.isprintable() and set(value).isdisjoint('"\\')):
        value = ...
    return Message("the option ", Option(name)) if value is ... else Option(name, value)


def counted(number: int, noun: str) -> str:
    """Give a number with its noun, as in ``1 row`` or ``2,933 cells``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(text: str) -> str:
    """Quote text from a file so that it stays short and on one line."""
    text = " ".join(text.split())
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(items: Sequence[object], most: int = 5) -> str:
    """Join the first few items, and count the others."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def numbered(noun: str, numbers: Sequence[object], most: int = 5) -> str:
    """Name places, as in ``line 3`` or ``columns 1, 2``."""
    return f"{noun}{'' if len(numbers) == 1 else 's'} {listed(numbers, most)}"


def named_columns(columns: Sequence[int], titles: Sequence[str]) -> str:
    """Name columns, as in ``columns 1 ('site'), 2``."""
    labels = [f"{j + 1} ({quoted(titles[j])})" if titles[j] else f"{j + 1}" for j in columns]
    return numbered("column", labels)
