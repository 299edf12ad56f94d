"""The methods that all results share."""

import os
from dataclasses import dataclass, field
from typing import Any, Self

from .call import Call
from .document import as_html, as_text
from .narrative import narrate
from .protocols import Result


@dataclass(frozen=True, eq=False, repr=False)
class Reported:
    """A result that can be read, tabulated and saved."""

    _call: Call = field(default=Call(), kw_only=True)

    def report(self: Result) -> str:
        """The result in words and tables, as the command line prints it.

        Its advice names Python's arguments. Rows and columns count from 1, and clusters from 0.
        """
        return as_text(narrate(self))

    def to_frames(self: Result) -> dict[str, Any]:
        """The pandas data frames ``"rows"``, ``"columns"``, ``"blocks"`` and ``"trail"``.

        They have the columns of the command line's CSV files. The first two are in the matrix's
        order and have its names as their index; ``position`` is the place in a picture. In the
        mixed family, ``"variables"`` has each variable's law in each row cluster.
        """
        from .tables import frames

        return frames(self)

    def save(self: Result, path: str | os.PathLike[str]) -> None:
        """Write a JSON file that `lbmfast.load` opens, replacing any file of that name.

        A folder that exists, or a path that ends in a slash, gets ``result.json`` and the CSV
        tables, as with the command line's ``--out``. If the save fails, the old files all remain.
        """
        from .storage import save

        save(self, path)

    def _for_saving(self) -> Self:
        return self

    def _repr_html_(self: Result) -> str:
        return as_html(narrate(self))
