"""The reader's options, checked once."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from .cells import Kind, Kinds, plain
from .log import option, refusal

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
    "transpose": (bool, "True or False"),
    "fill_missing": (Real, "a number"),
    "delimiter": (str, "a string"),
    "decimal": (str, "a string"),
    "encoding": (str, "a string"),
    "header": (bool, "True, False or None"),
    "name_columns": (Integral, "a whole number"),
    "skip": (Integral, "a whole number"),
}

COLUMN_OPTIONS = ("long", "recode", "name_columns")
TABLE_OPTIONS = (*COLUMN_OPTIONS, "decimal", "header", "skip")
MERGES = ("sum", "mean")


@dataclass
class Options:
    """The keyword arguments of `read_matrix`, which documents them."""

    sheet: str | None = None
    variable: str | None = None
    long: bool | str = False
    columns: Any = None
    drop: Any = None
    absent: Any = 0
    recode: Any = None
    transpose: bool = False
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
        self.columns, self.drop = _columns(self.columns, "columns"), _columns(self.drop, "drop")
        self.absent, self.recode = _absent(self.absent), _answers(self.recode)
        if not isinstance(self.long, bool | str):
            raise TypeError(f'long must be True, False, "sum" or "mean", not {self.long!r}')
        if self.long not in (True, False, *MERGES):
            raise ValueError(f'long must be True, False, "sum" or "mean", not {self.long!r}')
        if self.columns == ():
            raise refusal(option("columns"), " must list at least one column")
        if self.fill_missing is not None and not math.isfinite(self.fill_missing):
            raise refusal(option("fill_missing"), f" must be finite, not {self.fill_missing}")
        for name in ("name_columns", "skip"):
            if (getattr(self, name) or 0) < 0:
                raise refusal(option(name), f" must be 0 or more, not {getattr(self, name)}")
        if self.decimal not in (None, ".", ","):
            raise refusal(option("decimal"), f" must be '.' or ',', not {self.decimal!r}")
        if self.delimiter is not None:
            self.delimiter = _DELIMITER_WORDS.get(self.delimiter.lower(), self.delimiter)
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise refusal(
                    option("delimiter"),
                    f" must be 'tab', 'space' or one character other than "
                    f"a quote or a line end, not {self.delimiter!r}",
                )
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, UnicodeError):
                raise refusal(
                    option("encoding"),
                    f" must be a text encoding such as 'utf-8' or 'cp1251', not {self.encoding!r}",
                ) from None
        if self.long and self.name_columns is not None:
            raise refusal(option("name_columns"), " does not go with ", option("long", True))

    def _check_types(self) -> None:
        for name, (kind, wanted) in _TYPES.items():
            value = getattr(self, name)
            if value is None and getattr(Options, name) is None:
                continue
            if not isinstance(value, kind) or (kind is Integral and isinstance(value, bool)):
                raise TypeError(f"{name} must be {wanted}, not {value!r}")

    def allow_only(self, names: Iterable[str], form: str) -> None:
        """Refuse an option that this format would ignore."""
        allowed = {"missing", "fill_missing", "absent", "transpose", "columns", "drop", *names}
        for item in fields(self):
            if item.name not in allowed and getattr(self, item.name) != item.default:
                raise refusal(option(item.name), f" does not apply to {form}")


def _tokens(missing: Any) -> tuple[str, ...]:
    if missing is None:
        return ()
    many = isinstance(missing, Iterable) and not isinstance(missing, str | bytes)
    tokens = tuple(missing) if many else (missing,)
    for token in tokens:
        if not isinstance(token, str | Real):
            raise TypeError(f"missing must hold strings or numbers, not {token!r}")
    return tuple(str(token).strip() for token in tokens)


def _columns(given: Any, name: str) -> tuple[str | int, ...] | None:
    if given is None:
        return None
    items = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for item in items:
        if not isinstance(item, str | Integral) or isinstance(item, bool):
            raise TypeError(f"{name} must hold names or numbers of columns, not {item!r}")
    return tuple(str(item).strip() if isinstance(item, str) else int(item) for item in items)


def _absent(given: Any) -> int | str:
    if isinstance(given, str | Real):
        if given in (0, "0", "zero"):
            return 0
        if given == "missing" or given != given:
            return "missing"
    raise refusal(option("absent"), f" must be 0 or 'missing', not {given!r}")


def _answers(recode: Any) -> dict[str, float] | None:
    if recode is None:
        return None
    if not isinstance(recode, Mapping):
        raise TypeError(f"recode must be a dict from answers to numbers, not {recode!r}")
    answers: dict[str, float] = {}
    for answer, number in recode.items():
        if not isinstance(answer, str) or not (number is None or isinstance(number, Real)):
            raise TypeError(f"recode must take text to numbers, not {answer!r} to {number!r}")
        if Kinds([])[answer] in (Kind.NUMBER, Kind.BLANK):
            raise refusal(option("recode"), f" is for answers in words, not {answer!r}")
        value = math.nan if number is None else float(number)
        if math.isinf(value):
            raise refusal(option("recode"), f" must give {answer!r} a finite number")
        if str(answers.setdefault(plain(answer), value)) != str(value):
            raise refusal(option("recode"), f" gives {answer!r} two numbers; case is ignored")
    return answers
