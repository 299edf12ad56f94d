"""Studies whose model is a user's function."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lbmfast as lbm
from tests import oracles
from tests.matrices import MEANS, with_missing

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
SHAPE = (30, 24)


def laplace(shape, rng, scale=0.05):
    rows, columns = (rng.integers(k, size=n) for k, n in zip(MEANS.shape, shape, strict=True))
    return lbm.Sample(rng.laplace(MEANS[np.ix_(rows, columns)], scale), rows, columns)


FORMS = {
    "array": lambda A, rng: A,
    "integers": lambda A, rng: np.round(20 * A).astype(int),
    "booleans": lambda A, rng: A > 0.5,
    "transposed": lambda A, rng: np.asfortranarray(A, np.float32),
    "lists": lambda A, rng: A.tolist(),
    "frame": lambda A, rng: pd.DataFrame(A),
    "sparse": lambda A, rng: sparse.csr_array(A * (A > 0.35)),
    "tiny": lambda A, rng: A * 1e-200,
    "some with holes": lambda A, rng: with_missing(A, 1, 0.2) if rng.random() < 0.5 else A,
    "masked": lambda A, rng: np.ma.masked_array(A, rng.random(A.shape) < 0.1),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_trial_is_the_single_call_on_its_sample(form):
    def model(shape, rng):
        return FORMS[form](laplace(shape, rng).matrix, rng)

    options = {"nan_policy": "omit"}
    tests = lbm.simulate_test(model, SHAPE, (4, 3), 6, rng=0, **options)
    selections = lbm.simulate_selection(model, SHAPE, 6, max_clusters=(6, 5), rng=0, **options)
    for i in range(6):
        A = tests.sample(i).matrix
        single = lbm.gof_test(A, (4, 3), **options)
        assert (tests.statistics[i], tests.pvalues[i]) == (single.statistic, single.pvalue)
        chosen = lbm.select_clusters(A, max_clusters=(6, 5), **options).n_clusters
        assert tuple(selections.n_clusters[i]) == (chosen or (0, 0))


def test_a_function_gets_the_stream_that_a_model_would():
    model = lbm.reference_model("poisson")
    run = partial(lbm.simulate_test, shape=SHAPE, n_clusters=(4, 3), trials=200, rng=3)
    ours = run(lambda shape, rng: model.sample(shape, rng=rng))
    np.testing.assert_array_equal(ours.statistics, run(model).statistics)


def uses_leftovers(shape, rng):
    """An odd number of 32-bit draws leaves half a word in the generator, and spawning a count."""
    return rng.spawn(1)[0].normal(size=shape) + rng.random(3, np.float32)[0] * np.eye(*shape)


def test_a_trial_depends_on_the_seed_and_its_number_alone():
    run = partial(lbm.simulate_test, uses_leftovers, SHAPE, (1, 1), rng=7)
    expected = run(150, workers=1)
    assert len(set(expected.statistics)) == 150
    np.testing.assert_array_equal(run(150, workers=3).statistics, expected.statistics)
    assert lbm.gof_test(expected.sample(149).matrix, (1, 1)).statistic == expected.statistics[149]
    with ProcessPoolExecutor(1, get_context("fork")) as executor:
        np.testing.assert_array_equal(run(9, executor=executor).statistics, expected.statistics[:9])


def test_true_labels_of_any_kind_and_number():
    def model(shape, rng):
        rows = [f"group {k}" for k in rng.integers(rng.integers(1, 9), size=shape[0])]
        return lbm.Sample(rng.normal(size=shape), rows, np.arange(shape[1]) % 2 * 1000 - 5)

    run = lbm.simulate_test(model, SHAPE, None, 30, rng=0)
    for i, found in enumerate(run.statistics):
        drawn = run.sample(i)
        labels = map(oracles.first_appearance, (drawn.row_labels, drawn.column_labels))
        assert found == pytest.approx(oracles.statistic(drawn.matrix, *labels), abs=1e-6)


def test_accuracy_needs_a_sample():
    run = lbm.simulate_selection(partial(laplace, scale=0.2), SHAPE, 60, rng=0)
    truth = [
        [len(set(s.row_labels)), len(set(s.column_labels))] for s in map(run.sample, range(60))
    ]
    assert 0 < run.accuracy == np.all(run.n_clusters == truth, axis=1).mean() < 1
    bare = lbm.simulate_selection(uses_leftovers, SHAPE, 3, rng=0)
    assert repr(bare) == "SimulatedSelections(trials=3, seed=0)"
    assert bare.sample(0).row_labels is None
    with pytest.raises(ValueError, match="must return a Sample"):
        bare.accuracy_interval()


def failing(shape, rng, *, how):
    drawn = laplace(shape, rng)
    return how(drawn) if rng.random() < 0.004 else drawn


FAILURES = [
    (lambda drawn: 1 / 0, RuntimeError, "the model raised ZeroDivisionError"),
    (lambda drawn: drawn.matrix.T, ValueError, r"the model returned shape \(24, 30\)"),
    (lambda drawn: drawn.matrix[0], ValueError, r"the model returned shape \(24,\)"),
    (lambda drawn: None, TypeError, "the model's matrix must be a matrix"),
    (lambda drawn: drawn.matrix * np.nan, ValueError, "the matrix has no data"),
    (lambda drawn: drawn.matrix * np.inf, ValueError, "the matrix has an infinite value"),
    (lambda drawn: with_missing(drawn.matrix), ValueError, 'the matrix has a missing .*="omit"'),
    (lambda drawn: lbm.Sample(drawn.matrix, [0], [0]), ValueError, "the sample's row_labels"),
]


@pytest.mark.parametrize(("how", "error", "message"), FAILURES)
@pytest.mark.parametrize("workers", [1, 3])
def test_a_failure_names_its_trial_and_keeps_all_before_it(how, error, message, workers, tmp_path):
    run = partial(lbm.simulate_selection, shape=SHAPE, rng=1, workers=workers)
    marked = run(partial(failing, how=lambda drawn: drawn.matrix), trials=1000)
    first = next(i for i in range(1000) if marked.sample(i).row_labels is None)
    assert first > 20
    with pytest.raises(error, match=f"^in trial {first}, {message}") as caught:
        run(partial(failing, how=how), trials=1000, checkpoint=tmp_path / "run.npz")
    np.testing.assert_array_equal(caught.value.partial.n_clusters, marked.n_clusters[:first])
    with np.load(tmp_path / "run.npz") as saved:
        assert saved["trials"][:first].tolist() == list(range(first))


def test_a_checkpoint_continues_under_the_same_function_only(tmp_path):
    run = partial(lbm.simulate_selection, shape=SHAPE, rng=0, checkpoint=tmp_path / "run.npz")
    run(partial(laplace, scale=0.2), trials=20)
    resumed = run(partial(laplace, scale=0.2), trials=50)
    whole = lbm.simulate_selection(partial(laplace, scale=0.2), SHAPE, 50, rng=0)
    np.testing.assert_array_equal(resumed.n_clusters, whole.n_clusters)
    assert resumed.accuracy == whole.accuracy
    for other in (partial(laplace, scale=0.3), uses_leftovers, lbm.reference_model("gaussian")):
        with pytest.raises(ValueError, match="another model"):
            run(other, trials=50)


def test_true_labels_need_a_sample():
    with pytest.raises(ValueError, match=r"in trial 0, .* must return a Sample"):
        lbm.simulate_test(uses_leftovers, SHAPE, None, 3)
