"""Words and numbers for reports."""

import math
from collections.abc import Sequence

# Further out in its tail, an asymptotic law says nothing more than this does.
_SMALLEST_PVALUE = 1e-300


def printable(text: str) -> str:
    """Text from a file or an error as one line, without codes that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def short_name(given: object, longest: int = 40) -> str:
    name = printable(str(given))
    return name if len(name) <= longest else name[: longest - 3] + "..."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def numbers(pair: Sequence[int], network: str | None = None) -> str:
    return f"K = {pair[0]}" if network else f"(K, H) = {pair}"


def clusters(pair: Sequence[int], network: str | None = None) -> str:
    if network:
        return f"{counted(pair[0], 'cluster')} of nodes"
    return f"{counted(pair[0], 'row cluster')} and {counted(pair[1], 'column cluster')}"


def pvalue(value: float, least: float = 0.0, digits: int = 3) -> tuple[str, str]:
    """How a p-value relates to a number, and that number. `least` is a resampling's floor."""
    if value < _SMALLEST_PVALUE:
        return "<", f"{_SMALLEST_PVALUE:g}"
    return "≤" if value == least else "=", f"{value:.{digits}g}"


def percent(share: float) -> str:
    """A share, with enough digits that only 0 and 1 read as 0% and 100%."""
    nearest_end = min(share, 1 - share)
    digits = max(1, -1 - math.floor(math.log10(nearest_end))) if nearest_end else 0
    return f"{share:.{digits}%}"


def interval(ends: tuple[float, float]) -> str:
    return f"{percent(ends[0])} to {percent(ends[1])}"


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
