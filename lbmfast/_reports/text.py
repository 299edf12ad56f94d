"""Words and numbers for reports. All of it is ASCII, apart from the user's names."""

import math
from collections.abc import Sequence


def printable(text: str) -> str:
    """Text from a file or an error as one line, without codes that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def clusters(pair: Sequence[int]) -> str:
    return f"{counted(pair[0], 'row cluster')} and {counted(pair[1], 'column cluster')}"


def pvalue(log_pvalue: float) -> str:
    """A p-value from its logarithm, even one that is too small for a float."""
    if log_pvalue > -700:
        return f"{math.exp(log_pvalue):.3g}"
    return f"1e{log_pvalue / math.log(10):.0f}"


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
