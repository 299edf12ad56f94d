"""What our lowering does in Numba's stead gives Python's answers."""

import itertools

import numpy as np
import pytest

from lbmfast._kernels.compiler.jit import kernel

NUMBERS = [-3, 0, 2**31, -1.5, -0.0, 0.0, 0.1, np.inf, np.nan]


@kernel
def arithmetic(x, y):
    return min(x, y), max(x, y), max(x, 1), min(x, y, 0), x**2, y**3, (y * 0.3) ** 4


@pytest.mark.parametrize("kinds", list(itertools.product((int, float), repeat=2)))
def test_extremes_and_squares(kinds):
    sides = ([each for each in NUMBERS if type(each) is kind] for kind in kinds)
    for x, y in itertools.product(*sides):
        found = arithmetic(x, y)
        expected = min(x, y), max(x, y), max(x, 1), min(x, y, 0), x * x
        assert [float(each).hex() for each in found[:5]] == [float(each).hex() for each in expected]
        assert isinstance(found[0], int) == (kinds == (int, int))
        assert isinstance(found[4], int) == (kinds[0] is int)


def test_a_fourth_power_is_the_square_of_a_square():
    for y in NUMBERS:
        square = (y * 0.3) * (y * 0.3)
        assert arithmetic(1, y)[6].hex() == (square * square).hex()


def test_other_powers_are_left_alone():
    assert arithmetic(1, -3)[5] == -27


def test_squares_and_fourth_powers_compile_no_loop(run_python, tmp_path):
    (tmp_path / "powers.py").write_text(
        "from lbmfast._kernels.compiler.jit import kernel\n"
        "squares = kernel(lambda x, n: x**2 + x**4 + n**2)\n"
        "cube = kernel(lambda x: x**3)\n"
    )
    script = """
        from numba.core import event
        from powers import cube, squares

        for function, args in (squares, (1.5, 3)), (cube, (1.5,)):
            with event.install_recorder("numba:run_pass") as recorder:
                value = function(*args)
            print(value, any("int_power" in each.data["qualname"] for _, each in recorder.buffer))
    """
    printed = run_python(script, NUMBA_CACHE_DIR=str(tmp_path))
    assert printed.split() == ["16.3125", "False", "3.375", "True"]
