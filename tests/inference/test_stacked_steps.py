"""`ward` and `top_singular_value` on stacks of matrices."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist, squareform

import lbmfast as lbm
from tests.ward_oracles import unfused_linkage

each_step = pytest.mark.parametrize("step", [lbm.ward, lbm.top_singular_value])


@pytest.fixture
def short_pieces(monkeypatch):
    monkeypatch.setattr("lbmfast._data.stacks._PIECE_CELLS", 60)


def varied(shape):
    """Matrices that take different routes, one after the other in the same buffers."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(5, *shape))
    whole = [rng.poisson(2, shape), rng.random(shape) < 0.4, rng.integers(999, size=shape)]
    extreme = [noise[1] * 1e200, noise[2] * 1e-200, noise[3] * 1e-90, noise[4] + 1e6]
    return np.stack([noise[0], *whole, np.zeros(shape), *extreme, noise[0].round(1)])


@each_step
@pytest.mark.parametrize("shape", [(2, 1), (40, 30), (9, 50), (130, 5), (250, 120), (1030, 17)])
def test_each_answer_is_the_single_calls(step, shape):
    stack = varied(shape)
    alone = [step(matrix) for matrix in stack]
    assert_array_equal(step(stack, workers=1), alone, strict=True)
    assert_array_equal(step(stack[::-1], workers=3)[::-1], alone)


@pytest.mark.parametrize("shape", [(2, 1), (40, 30), (9, 50), (70, 60), (3000, 4)])
def test_the_values_are_lapacks(shape):
    stack = varied(shape)
    assert_allclose(lbm.top_singular_value(stack), np.linalg.svdvals(stack)[:, 0], rtol=1e-8)


def test_the_trees_are_scipys():
    stack = np.random.default_rng(0).poisson(2, (6, 40, 30))
    assert_array_equal(lbm.ward(stack), [unfused_linkage(matrix) for matrix in stack])


@each_step
@pytest.mark.usefixtures("short_pieces")
def test_leading_dimensions_and_other_forms(step):
    stack = np.random.default_rng(0).poisson(5, (2, 3, 5, 4)).astype(float)
    expected = np.array([[step(matrix) for matrix in row] for row in stack])
    for form in (
        stack,
        stack.tolist(),
        np.asfortranarray(stack, ">f4"),
        stack.astype(np.uint8),
        stack.astype(object),
        np.ma.array(stack),
    ):
        assert_array_equal(step(form, workers=2), expected, strict=True)
    assert_array_equal(step([pd.DataFrame(matrix) for matrix in stack[0]]), expected[0])
    assert_array_equal(step(stack[:, :0]), expected[:, :0], strict=True)


@each_step
@pytest.mark.usefixtures("short_pieces")
@pytest.mark.parametrize(
    ("value", "cause"),
    [(np.nan, "a missing value"), (np.inf, "an infinite value"), (np.ma.masked, "a masked cell")],
)
def test_an_error_names_the_first_bad_matrix(step, value, cause):
    stack = np.ma.array(np.random.default_rng(0).normal(size=(4, 6, 5, 4)))
    stack[1, 4, 3, 2] = stack[2:, :, 0, 0] = value
    with pytest.raises(ValueError, match=rf"^[XZ]\[1, 4\] has {cause}.* at row 3, column 2"):
        step(stack, workers=3)
    with pytest.raises(ValueError, match=rf"^[XZ]\[4\] has {cause}"):
        step(list(stack[1]))


@each_step
@pytest.mark.parametrize(
    ("stack", "error", "message"),
    [
        ([np.ones((3, 2)), np.ones((2, 2))], ValueError, "its matrices differ in shape"),
        (np.ones((2, 3, 0)), ValueError, r"empty matrices: its shape is \(2, 3, 0\)"),
        (np.ones((2, 3, 2), complex), TypeError, r"\[0\] must be real"),
        (np.full((2, 3, 2), "a"), TypeError, r"\[0\] must hold real numbers"),
        (2**60 + np.arange(12).reshape(2, 3, 2), ValueError, r"\[0\] runs from"),
    ],
)
def test_what_is_no_stack_of_real_matrices_is_refused(step, stack, error, message):
    with pytest.raises(error, match=message):
        step(stack)


def test_ward_needs_two_rows_and_warns_once_of_distances():
    with pytest.raises(ValueError, match=r"at least two rows; got shape \(3, 1, 4\)"):
        lbm.ward(np.ones((3, 1, 4)))
    X = np.random.default_rng(0).normal(size=(5, 5))
    with pytest.warns(lbm.ReliabilityWarning, match=r"X\[1\] looks like a square") as caught:
        lbm.ward([X, squareform(pdist(X)), squareform(pdist(X))])
    assert [warning.filename for warning in caught] == [__file__]


@each_step
def test_a_memory_map_is_read_in_pieces(step, tmp_path):
    stack = np.random.default_rng(0).integers(9, size=(200, 6, 200), dtype=np.int16)
    np.save(tmp_path / "stack.npy", np.tile(stack, (40, 1, 1, 1)))
    mapped, expected = np.load(tmp_path / "stack.npy", mmap_mode="r").swapaxes(0, 1), step(stack)
    tracemalloc.start()
    answers = step(mapped, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mapped.nbytes / 2
    assert_array_equal(answers[:, 39], expected)
