"""The reader's options, checked once."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from .account import option

_DELIMITER_WORDS = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
}
_TYPES: dict[str, tuple[type, str]] = {
    "sheet": (str, "the name of a sheet"),
    "variable": (str, "the name of a variable"),
    "long": (bool, "True or False"),
    "fill_missing": (Real, "a number"),
    "delimiter": (str, "a string"),
    "decimal": (str, "a string"),
    "encoding": (str, "a string"),
    "header": (bool, "True, False or None"),
    "name_columns": (Integral, "a whole number"),
    "skip": (Integral, "a whole number"),
}

TABLE_OPTIONS = ("long", "decimal", "header", "name_columns", "skip")


@dataclass
class Options:
    """The keyword arguments of `read_matrix`, which documents them."""

    sheet: str | None = None
    variable: str | None = None
    long: bool = False
    missing: Any = ()
    fill_missing: float | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    name_columns: int | None = None
    skip: int = 0

    def __post_init__(self) -> None:
        self._check_types()
        self.missing = _tokens(self.missing)
        if self.fill_missing is not None and not math.isfinite(self.fill_missing):
            raise ValueError(f"{option('fill_missing')} must be finite, not {self.fill_missing}")
        for name in ("name_columns", "skip"):
            if (getattr(self, name) or 0) < 0:
                raise ValueError(f"{option(name)} must be 0 or more, not {getattr(self, name)}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"{option('decimal')} must be '.' or ',', not {self.decimal!r}")
        if self.delimiter is not None:
            self.delimiter = _DELIMITER_WORDS.get(self.delimiter.lower(), self.delimiter)
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise ValueError(
                    f"{option('delimiter')} must be 'tab', 'space' or one character other than "
                    f"a quote or a line end, not {self.delimiter!r}"
                )
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, UnicodeError):
                raise ValueError(
                    f"{option('encoding')} must be a text encoding such as 'utf-8' or 'cp1251', "
                    f"not {self.encoding!r}"
                ) from None
        if self.long and self.name_columns is not None:
            raise ValueError(f"{option('name_columns')} does not go with {option('long', True)}")

    def _check_types(self) -> None:
        for name, (kind, wanted) in _TYPES.items():
            value = getattr(self, name)
            if value is None and getattr(Options, name) is None:
                continue
            if not isinstance(value, kind) or (kind is Integral and isinstance(value, bool)):
                raise TypeError(f"{name} must be {wanted}, not {value!r}")

    def allow_only(self, names: Iterable[str], form: str) -> None:
        """Refuse an option that this format would ignore."""
        allowed = {"missing", "fill_missing", *names}
        for item in fields(self):
            if item.name not in allowed and getattr(self, item.name) != item.default:
                raise ValueError(f"{option(item.name)} does not apply to {form}")


def _tokens(missing: Any) -> tuple[str, ...]:
    if missing is None:
        return ()
    many = isinstance(missing, Iterable) and not isinstance(missing, str | bytes)
    tokens = tuple(missing) if many else (missing,)
    for token in tokens:
        if not isinstance(token, str | Real):
            raise TypeError(f"missing must hold strings or numbers, not {token!r}")
    return tuple(str(token).strip() for token in tokens)
