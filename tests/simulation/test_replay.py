"""A checkpoint knows a user's function by what it does."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import lbmfast as lbm
from tests.released.calls import by_means, stripes

pytestmark = pytest.mark.filterwarnings("error::lbmfast.ReliabilityWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture(params=["test", "selection"])
def study(request, path):
    options = {"shape": (20, 15), "trials": 5, "rng": 7, "workers": 1, "checkpoint": path}
    if request.param == "test":
        return partial(lbm.simulate_test, n_clusters=(2, 2), nan_policy="omit", **options)
    return partial(lbm.simulate_selection, max_clusters=(2, 2), nan_policy="omit", **options)


def outcomes(result):
    return result.statistics if isinstance(result, lbm.SimulatedTests) else result.n_clusters


def edited(edit):
    def model(shape, rng):
        drawn = stripes(shape, rng)
        return lbm.Sample(edit(drawn.matrix), drawn.row_labels, drawn.column_labels)

    return model


def with_cell(A, value):
    A[3, 4] = value
    return A


EDITS = {
    "a small change": partial(stripes, contrast=1.000001),
    "another unit, which changes no outcome": edited(lambda A: 2 * A),
    "a unit beyond float64's squares": edited(lambda A: 1e200 * A),
    "the rows' order, which changes no outcome": edited(lambda A: A[::-1]),
    "one cell": edited(lambda A: with_cell(A, 0.0)),
    "a missing cell": edited(lambda A: with_cell(A, np.nan)),
    "the true labels": lambda shape, rng: lbm.Sample(
        stripes(shape, rng).matrix, [0] * 20, [0] * 15
    ),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_model_is_refused(study, path, edit):
    study(stripes)
    before = path.read_bytes()
    with pytest.raises(
        ValueError, match=r"another model: the two runs give .* in trial 0"
    ) as caught:
        study(EDITS[edit], trials=9)
    assert path.read_bytes() == before and not hasattr(caught.value, "partial")


SAME = {
    "another name": lambda shape, rng: stripes(shape, rng),
    "another CPU's rounding": edited(lambda A: np.nextafter(A, 9)),
    "sparse storage": edited(sparse.csr_array),
}


@pytest.mark.parametrize("same", SAME)
def test_a_model_that_does_the_same_continues(study, same):
    stored = outcomes(study(stripes))
    resumed = outcomes(study(SAME[same], trials=20))
    np.testing.assert_array_equal(resumed[:5], stored)
    np.testing.assert_allclose(resumed, outcomes(study(stripes, trials=20, checkpoint=None)), 1e-4)


def test_a_changed_input_file_is_seen(study, tmp_path):
    def model(shape, rng):
        return stripes(shape, rng, float((tmp_path / "contrast").read_text()))

    (tmp_path / "contrast").write_text("1")
    with ThreadPoolExecutor(1) as executor:
        study(model, executor=executor)
        (tmp_path / "contrast").write_text("2")
        with pytest.raises(ValueError, match="another model"):
            study(model, executor=executor)


def test_an_edited_clusterer_is_refused(study):
    def swapping(values, pair):
        rows, columns = by_means(values, pair)
        return np.roll(rows, 1), columns

    for model in stripes, lbm.reference_model("poisson"):
        study.keywords["checkpoint"].unlink(missing_ok=True)
        study(model, clusterer=by_means)
        study(model, clusterer=lambda A, pair: [-side for side in by_means(A, pair)], trials=7)
        with pytest.raises(ValueError, match=r"another clusterer: .* different labels"):
            study(model, clusterer=swapping)
        with pytest.raises(
            ValueError, match=r"another clusterer: it has .*, and this run has ward"
        ):
            study(model)


def test_a_function_is_not_mistaken_for_a_built_in_argument(study):
    study(model := lbm.reference_model("poisson"))
    with pytest.raises(ValueError, match="another model"):
        study(lambda shape, rng: model.sample(shape, rng=rng))
    with pytest.raises(ValueError, match="another clusterer"):
        study(model, clusterer=by_means)


def test_a_model_that_disagrees_with_itself_gets_a_warning(study):
    own = np.random.default_rng(0)
    stored = outcomes(study(model := lambda shape, rng: stripes(shape, own)))
    with pytest.warns(lbm.ReliabilityWarning, match="cannot tell whether the model is") as caught:
        np.testing.assert_array_equal(outcomes(study(model, trials=7))[:5], stored)
    assert caught[0].filename == __file__


def test_a_random_clusterer_gets_a_warning_but_hides_no_edited_model(study):
    calls = itertools.count()

    def clusterer(values, pair):
        rows, columns = by_means(values, pair)
        return np.roll(rows, next(calls) % 7), columns

    study(stripes, clusterer=clusterer)
    with pytest.warns(lbm.ReliabilityWarning, match="whether the clusterer is the same"):
        study(stripes, clusterer=clusterer, trials=7)
    with pytest.raises(ValueError, match="another model"):
        study(partial(stripes, contrast=2), clusterer=clusterer)
