"""What all the pictures share: axes, colours and the wording of a p-value."""

import math

from matplotlib.axes import Axes

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"

_DPI = 150


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """The caller's axes, or those of a new pyplot figure of this size in inches."""
    if ax is None:
        # Only a new figure needs pyplot, which chooses a backend and keeps global state.
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, dpi=_DPI, layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    return ax


def size_in_points(ax: Axes) -> tuple[float, float]:
    """The axes' present width and height, at 72 points to the inch."""
    box, per_pixel = ax.get_window_extent(), 72 / ax.figure.dpi
    return box.width * per_pixel, box.height * per_pixel


def pvalue_text(log_pvalue: float) -> str:
    """A p-value to two digits, from its natural logarithm, however small it is."""
    log10 = log_pvalue / math.log(10)
    if log10 > -3:
        return f"{10**log10:.2g}"
    if log10 <= -99.5:
        return f"1e{log10:.0f}"
    return f"{10**log10:.1e}".replace("e-0", "e-")
