"""Numba's side of NumPy's random generators."""

from numba import types
from numba.extending import typeof_impl
from numba.np.random import _constants
from numba.np.random.generator_core import next_uint64

__all__ = ["declare_source", "next_uint64"]

# NumPy's ziggurat of normal numbers. For each layer: the integers below the bound lie under the
# curve, the scale turns such an integer into a point, and the height is the density at its edge.
LAYER_BOUNDS, LAYER_SCALES = _constants.ki_double, _constants.wi_double
LAYER_HEIGHTS = _constants.fi_double
TAIL_START, TAIL_SCALE = _constants.ziggurat_nor_r, _constants.ziggurat_nor_inv_r


def declare_source(named_tuple: type, *, has_state: bool) -> None:
    """Give Numba the type of a named tuple of a generator and a uint64 array, or None.

    Numba would work it out in Python at each call, which takes as long as several small trials.
    """
    generator = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
    known = types.NamedTuple(
        (generator, types.uint64[::1] if has_state else types.none), named_tuple
    )
    typeof_impl.register(named_tuple)(lambda *_: known)
