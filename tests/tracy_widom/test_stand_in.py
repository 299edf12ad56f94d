import inspect
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lbmfast._tracy_widom import law
from lbmfast._tracy_widom.stand_in import TracyWidom

METHODS = ["cdf", "pdf", "cdfinv"]


@pytest.fixture(scope="module")
def peer():
    return pytest.importorskip("TracyWidom").TracyWidom


@pytest.mark.parametrize("beta", [1, 2, 4])
def test_values_are_the_peers_within_its_accuracy(peer, beta):
    ours, theirs = TracyWidom(beta), peer(beta)
    # For beta = 4 the peer's tail falls too fast below x = -4, where its table ends.
    start, lowest = (-3.8, 0.04) if beta == 4 else (-8, 0.001)
    x, p = np.linspace(start, 6, 281), np.linspace(lowest, 0.999, 500)
    assert_allclose(ours.cdf(x), theirs.cdf(x), rtol=0, atol=1e-4)
    assert_allclose(ours.pdf(x), theirs.pdf(x), rtol=0, atol=3e-3)  # a difference quotient
    assert_allclose(ours.cdfinv(p), theirs.cdfinv(p), rtol=0, atol=5e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "x", [0.5, np.float32(0.3), np.array(0.2), [0.5], [[0.2, 0.3]], (0.1, 0.9)]
)
def test_shapes_and_types_are_the_peers(peer, method, x):
    ours, theirs = getattr(TracyWidom(), method)(x=x), getattr(peer(), method)(x=x)
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    assert isinstance(ours, np.ndarray if np.ndim(x) else float)
    assert_allclose(ours, theirs, atol=1e-3)


def test_constructor_is_the_peers(peer):
    assert list(inspect.signature(TracyWidom).parameters) == list(
        inspect.signature(peer).parameters
    )
    for arguments in (), (1,), (4.0,), ("2",), (np.int8(4),):
        assert repr(TracyWidom(*arguments).beta) == repr(peer(*arguments).beta)
    for kind in TracyWidom, peer:
        with pytest.raises(ValueError, match="beta needs to be 1, 2, or 4"):
            kind(3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:TracyWidom")
def test_probabilities_out_of_range_are_the_peers(peer):
    p = np.array([-np.inf, -1, 0, 1, 2, np.inf, np.nan])
    assert_array_equal(TracyWidom().cdfinv(p), peer().cdfinv(p))


def test_inputs_that_the_peer_fails_on():
    ours = TracyWidom()
    assert_array_equal(ours.cdfinv([0, 1]), [-np.inf, np.inf])
    assert ours.cdf(np.inf) == 1
    assert_array_equal(ours.pdf([np.inf, np.nan]), [0, np.nan])
    assert ours.pdf([]).shape == (0,)
    assert pickle.loads(pickle.dumps(ours)).cdf(0) == ours.cdf(0)


@pytest.mark.parametrize("method", METHODS)
def test_what_is_not_a_real_number_is_refused(method):
    function = getattr(TracyWidom(), method)
    for bad in "0.5", None:
        with pytest.raises(ValueError, match="must hold real numbers"):
            function(bad)
    with pytest.raises(TypeError, match="must hold real numbers"):
        function(1j)
    with pytest.raises(ValueError, match="masked"):
        function(np.ma.array([0.2, 0.3], mask=[False, True]))


@pytest.mark.parametrize("beta", [1, 2, 4])
def test_interpolated_quantiles_are_the_laws(beta):
    tails = np.geomspace(1e-12, 0.5, 5000)
    p = np.r_[tails, 1 - tails, 2.0**-23, 1 - 2.0**-23]
    assert_allclose(TracyWidom(beta).cdfinv(p), law.lower_quantiles(p, beta), rtol=0, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_a_value_does_not_depend_on_the_others(method):
    x = np.linspace(-0.1, 1.1, 30_000).reshape(3, -1).T
    x[0] = np.nan, 1e-30, 0.5
    function = getattr(TracyWidom(), method)
    assert_array_equal(function(x)[::999], [[function(one) for one in row] for row in x[::999]])
