"""What a result remembers of the call that made it."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Call:
    """The fields of a JSON record that are not the result's own, under the same names.

    `options` are the library's and, from a command, the reader's. `family` is the one given or
    inferred. `input` says what a command read. `complete` is false after Ctrl-C.
    """

    command: str | None = None
    input: dict[str, Any] | None = None
    options: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    warnings: tuple[str, ...] = ()
    family: str | None = None
    complete: bool = True
