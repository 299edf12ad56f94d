"""The reader's options, checked once."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral, Real
from types import UnionType

from .._data.kinds import check_kinds
from .cells import Vocabulary, as_number, fold
from .log import option, refusal

_DELIMITER_WORDS = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
}
_TYPES: dict[str, tuple[type | UnionType, str]] = {
    "long": (bool | str, 'True, False, "sum" or "mean"'),
    "network": (str, '"undirected", "directed" or None'),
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
class ReadOptions:
    """The keyword arguments of `read_matrix`, which documents them, in their checked forms."""

    sheet: str | None = None
    variable: str | None = None
    long: bool | str = False
    columns: tuple[str | int, ...] | None = None
    drop: tuple[str | int, ...] | None = None
    absent: int | str = 0
    recode: dict[str, float] | None = None
    kinds: str | Mapping[str | int, str] | None = None
    network: str | None = None
    transpose: bool = False
    missing: tuple[str, ...] = ()
    fill_missing: float | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    name_columns: int | None = None
    skip: int = 0

    def __post_init__(self) -> None:
        self._check_types()
        self.missing = _marks(self.missing)
        self.columns, self.drop = _columns(self.columns, "columns"), _columns(self.drop, "drop")
        self.absent, self.recode = _absent(self.absent), _answers(self.recode)
        if self.long not in (True, False, *MERGES):
            raise ValueError(f'long must be True, False, "sum" or "mean", not {self.long!r}')
        if self.kinds is not None and (named := check_kinds(self.kinds)):
            _columns(named, "kinds")
        if self.network not in (None, "undirected", "directed"):
            raise ValueError(f'network must be "undirected" or "directed", not {self.network!r}')
        if self.network and self.kinds is not None:
            raise refusal(option("kinds"), " does not go with ", option("network"))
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
        for answer, value in self.vocabulary.answers.items():
            if value in self.codes and self.codes[value] != value:
                raise refusal(option("recode"), f" gives {answer!r} {value:g}, and recodes that")

    @property
    def reads_words(self) -> bool:
        """Whether the file's own columns are variables, which may hold categories."""
        return self.kinds is not None and not (self.transpose or self.long)

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """What the words in the file's cells mean."""
        return Vocabulary(self.missing, self.recode or {})

    @cached_property
    def codes(self) -> dict[float, float]:
        """The new value of each number that `recode` names."""
        pairs = ((as_number(answer), value) for answer, value in (self.recode or {}).items())
        return {code: value for code, value in pairs if code is not None}

    def _check_types(self) -> None:
        for name, (kind, wanted) in _TYPES.items():
            value = getattr(self, name)
            if value is None and getattr(ReadOptions, name) is None:
                continue
            if not isinstance(value, kind) or (kind is Integral and isinstance(value, bool)):
                raise TypeError(f"{name} must be {wanted}, not {value!r}")

    def allow_only(self, names: Iterable[str], form: str) -> None:
        """Refuse an option that this format would ignore."""
        allowed = {"missing", "fill_missing", "absent", "transpose", "columns", "drop", *names}
        allowed |= {"kinds", "network"}
        for item in fields(self):
            if item.name not in allowed and getattr(self, item.name) != item.default:
                raise refusal(option(item.name), f" does not apply to {form}")


def _one_or_many(given: object) -> tuple[object, ...]:
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        return tuple(given)
    return (given,)


def _marks(missing: object) -> tuple[str, ...]:
    marks = () if missing is None else _one_or_many(missing)
    for mark in marks:
        if not isinstance(mark, str | Real):
            raise TypeError(f"missing must hold strings or numbers, not {mark!r}")
    return tuple(str(mark).strip() for mark in marks)


def _columns(given: object, name: str) -> tuple[str | int, ...] | None:
    if given is None:
        return None
    items = _one_or_many(given)
    for item in items:
        if not isinstance(item, str | Integral) or isinstance(item, bool):
            raise TypeError(f"{name} must hold names or numbers of columns, not {item!r}")
    return tuple(int(item) if isinstance(item, Integral) else str(item).strip() for item in items)


def _absent(given: object) -> int | str:
    if isinstance(given, str | Real):
        if given in (0, "0", "zero"):
            return 0
        if given == "missing" or given != given:
            return "missing"
    raise refusal(option("absent"), f" must be 0 or 'missing', not {given!r}")


def _answers(recode: object) -> dict[str, float] | None:
    if recode is None:
        return None
    if not isinstance(recode, Mapping):
        raise TypeError(f"recode must be a dict from answers to numbers, not {recode!r}")
    answers: dict[str, float] = {}
    for answer, number in recode.items():
        if not isinstance(answer, str | Real) or not (number is None or isinstance(number, Real)):
            raise TypeError(f"recode must take answers to numbers, not {answer!r} to {number!r}")
        if not (key := fold(str(answer))):
            raise refusal(
                option("recode"), " cannot fill empty cells; give ", option("fill_missing")
            )
        value = math.nan if number is None else float(number)
        if math.isinf(value):
            raise refusal(option("recode"), f" must give {answer!r} a finite number")
        if str(answers.setdefault(key, value)) != str(value):
            raise refusal(option("recode"), f" gives {answer!r} two numbers; case is ignored")
    return answers
