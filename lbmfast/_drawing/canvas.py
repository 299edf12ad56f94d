"""What all the pictures share: axes, colours and text."""

import re
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
CLASS_COLOURS = ("#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000", "#F0E442", BLUE, VERMILION)

DPI = 150
# A picture decides which labels fit from the size of its axes, before the figure's layout has
# widened them. Axes made with these margins start near their final size.
FULL_WIDTH = {"left": 0.03, "right": 0.97, "wspace": 0.05}
# The properties of any text that comes from the user: neither "$" nor TeX has a meaning in it.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

_LONGEST_NAME = 32
# Every character that XML forbids, and so SVG too, and the other control characters.
_UNDRAWABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def new_figure(size: tuple[float, float]) -> Figure:
    """A pyplot figure of this size in inches."""
    # Only a new figure needs pyplot, which chooses a backend and keeps global state.
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, dpi=DPI, layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is None:
        return new_figure(size).add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    return ax


def size_in_points(ax: Axes) -> tuple[float, float]:
    """The axes' present width and height, at 72 points to the inch."""
    box, per_pixel = ax.get_window_extent(), 72 / ax.figure.dpi
    return box.width * per_pixel, box.height * per_pixel


def use_integer_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5], integer=True, min_n_ticks=1))


def pair_text(pair: tuple[int, int]) -> str:
    return f"{pair[0]} \N{MULTIPLICATION SIGN} {pair[1]}"


def name_text(name: object) -> str:
    """The user's text on one short line, with escapes for the characters that cannot be drawn.

    A long name is cut in the middle, because names often differ only at the end.
    """
    text = _UNDRAWABLE.sub(lambda found: ascii(found[0])[1:-1], " ".join(str(name).split()))
    if len(text) <= _LONGEST_NAME:
        return text
    return f"{text[: _LONGEST_NAME - 11]}\N{HORIZONTAL ELLIPSIS}{text[-10:]}"
