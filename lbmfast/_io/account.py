"""What a reader found, in plain sentences, and the wording that its messages share."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Account:
    """What was read from a file.

    Attributes
    ----------
    summary : str
        The shape, the file and its format.
    notes : list of str
        What was taken as names, what was skipped, and how many cells are missing.
    doubts : list of str
        Choices that the user should check, because another reading is possible.
    missing_cells : int
        The number of missing cells, counted before any were filled.
    form : str
        The file's format, in words.
    """

    summary: str = ""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    missing_cells: int = 0
    form: str = ""

    @property
    def sentences(self) -> tuple[str, ...]:
        """The summary, the notes and the doubts, one line each."""
        return (self.summary, *self.notes, *self.doubts)

    def __str__(self) -> str:
        return "\n".join(self.sentences)


def option(name: str, value: object = None) -> str:
    """Spell an option for both kinds of caller, as in ``skip=2 (--skip 2)``."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    if isinstance(value, bool):
        return f"{name}={value} ({flag if value else '--no-' + flag[2:]})"
    return f"{name}={value!r} ({flag} {value!r})"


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


def numbered(noun: str, numbers: Sequence[object]) -> str:
    """Name places, as in ``line 3`` or ``columns 1, 2``."""
    return f"{noun}{'' if len(numbers) == 1 else 's'} {listed(numbers)}"
