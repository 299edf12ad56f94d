"""Colour scales that suit an image's values."""

from typing import Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import AsinhNorm, Colormap, ListedColormap, Normalize

from .pixels import Floats

MISSING = "0.55"
_SEQUENTIAL, _DIVERGING = "Blues", "RdBu_r"
# Values count as skewed if the top of their range is this many times the lower quartile of the
# positive values.
_SKEWED = 5.0


class ColourScale(NamedTuple):
    """What `imshow` takes as `cmap` and `norm`, and the colour bar's ticks if they are fixed."""

    colours: Colormap
    norm: Normalize | str
    ticks: list[float] | None = None

    def overridden(
        self, cmap: Colormap | str | None, norm: Normalize | str | None
    ) -> "ColourScale":
        """This scale, with the user's `cmap` and `norm` where they were given."""
        colours = self.colours if cmap is None else colormaps.get_cmap(cmap)
        return (
            ColourScale(colours, self.norm, self.ticks)
            if norm is None
            else ColourScale(colours, norm)
        )

    @property
    def is_diverging(self) -> bool:
        return self.colours.name == _DIVERGING


def scale_for(image: Floats) -> ColourScale:
    """Two colours for 0 and 1, or a linear, centred or logarithmic scale, as the values need."""
    values, colours = image[~np.isnan(image)], colormaps[_SEQUENTIAL]
    if np.isin(values, (0, 1)).all():
        return ColourScale(ListedColormap(colours([0.0, 0.9])), Normalize(-0.5, 1.5), [0, 1])
    low, high = _robust_limits(values)
    if min(-low, high) > (high - low) / 4:
        return centred_scale(image)
    if low >= 0 and (positive := values[values > 0]).size:
        typical = float(np.quantile(positive, 0.25))
        if high > _SKEWED * typical:
            # Linear below a typical value and logarithmic above, so that zeros have a place.
            return ColourScale(
                colours, AsinhNorm(typical / 2, low, high), _round_ticks(low, high, typical)
            )
    return ColourScale(colours, Normalize(low, high))


def centred_scale(image: Floats, least: float = 0.0) -> ColourScale:
    """White at 0, and reaching at least to `least` on either side."""
    limit = max(least, _robust_limits(np.abs(image[~np.isnan(image)]), 0.02)[1])
    return ColourScale(colormaps[_DIVERGING], Normalize(-limit, limit))


def overflow(image: Floats, low: float, high: float) -> Literal["neither", "min", "max", "both"]:
    """The ends of the colour bar beyond which there are values."""
    if (image < low).any():
        return "both" if (image > high).any() else "min"
    return "max" if (image > high).any() else "neither"


def _robust_limits(values: Floats, tail: float = 0.01) -> tuple[float, float]:
    """The range without its tails, so that outliers cannot make all other values look alike."""
    if values.size == 0:
        return 0.0, 1.0
    for share in tail, 0.001, 0.0:
        low, high = np.quantile(values, [share, 1 - share], method="nearest")
        if low < high:
            return low, high
    return low, low + max(1.0, abs(low))


def _round_ticks(low: float, high: float, typical: float) -> list[float]:
    """Ticks such as 0, 1, 3, 10 and 30, for the logarithmic scale."""
    powers = 10.0 ** np.arange(np.floor(np.log10(typical)), np.log10(high) + 1)
    ticks = np.outer(powers, (1, 3) if powers.size <= 5 else (1,)).ravel()
    return [float(tick) for tick in (0.0, *ticks[ticks >= typical / 2]) if low <= tick <= high]
