"""Messages that keep their parts, so that the command line can word each in its own terms.

An error or a warning carries a `Message` as its first argument. As text, it speaks of Python's
arguments and counts from 0.
"""

from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Option:
    """A keyword argument, alone or with a value. A `value` of ``...`` stands for none."""

    name: str
    value: Any = ...
    quote: str = '"'

    def __str__(self) -> str:
        if self.value is ...:
            return self.name
        shown = (
            self.value.join([self.quote] * 2) if isinstance(self.value, str) else repr(self.value)
        )
        return f"{self.name}={shown}"


@dataclass(frozen=True)
class Position:
    """A row or a column, counted from 0."""

    axis: str
    index: int

    def __str__(self) -> str:
        return f"{self.axis} {self.index}"


@dataclass(frozen=True)
class MatrixName:
    """The name of the argument that holds the matrix."""

    name: str = "A"

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Routine:
    """A public function, and the command that does the same."""

    function: str
    command: str

    def __str__(self) -> str:
        return f"lbmfast.{self.function}"


Part = str | Option | Position | MatrixName | Routine


class Message(str):
    """The text of some parts, which may be messages themselves."""

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(piece for part in parts for piece in parts_of(part))
        return message

    @classmethod
    def joined(cls, separator: str, parts: list[Part]) -> Self:
        return cls(*[piece for part in parts for piece in (separator, part)][1:])


def parts_of(source: Part | BaseException) -> tuple[Part, ...]:
    """The parts of a message, or of an error's or a warning's. Plain text is one part."""
    if isinstance(source, BaseException):
        carried = source.args[0] if len(source.args) == 1 else None
        return carried.parts if isinstance(carried, Message) else (str(source),)
    return source.parts if isinstance(source, Message) else (source,)
