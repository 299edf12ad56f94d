import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import lbmfast as lbm
from lbmfast._kernels import batches
from lbmfast._simulation import backends
from tests import oracles
from tests.matrices import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")

PERMUTATION = {"calibration": "permutation", "resamples": 39, "alpha": 0.05}
OPTIONS = [
    PERMUTATION,
    {"clusterer": "spectral"},
    {"clusterer": lambda A, pair: oracles.ward_labels(A, *pair)},
]
MODEL = lbm.reference_model("bernoulli", 0.8)


def assert_tests_equal_single_calls(model, shape, pair, trials, **options):
    run = lbm.simulate_test(model, shape, pair, trials, rng=1, **options)
    for i in range(trials):
        drawn = run.sample(i)
        result = lbm.gof_test(drawn.matrix, pair, rng=[run.seed, i], **options)
        assert (run.statistics[i], run.pvalues[i]) == (result.statistic, result.pvalue)


def assert_selections_equal_single_calls(model, shape, trials, **options):
    run = lbm.simulate_selection(model, shape, trials, rng=2, **options)
    for i in range(trials):
        selection = lbm.select_clusters(run.sample(i).matrix, rng=[run.seed, i], **options)
        assert tuple(run.n_clusters[i]) == (selection.n_clusters or (0, 0))
    return run


@pytest.mark.parametrize("family", FAMILIES)
class TestEveryTrialEqualsTheSingleCall:
    @pytest.mark.parametrize(
        ("shape", "pair"), [((40, 30), (4, 3)), ((7, 401), (2, 5)), ((1, 1), (1, 1))]
    )
    def test_tests(self, family, shape, pair):
        assert_tests_equal_single_calls(lbm.reference_model(family, 0.5), shape, pair, 20)

    @pytest.mark.parametrize("contrast", [1, 0.5, 0.1])
    @pytest.mark.parametrize("criterion", ["test", "icl"])
    def test_selections(self, family, contrast, criterion):
        model = lbm.reference_model(family, contrast)
        assert_selections_equal_single_calls(model, (40, 30), 60, criterion=criterion)
        assert_selections_equal_single_calls(model, (3, 2), 20, criterion=criterion)

    def test_long_searches(self, family):
        model = lbm.reference_model(family, 0.6)
        run = assert_selections_equal_single_calls(
            model, (90, 70), 25, alpha=0.9, max_clusters=(20, 9)
        )
        assert run.n_clusters.max() > 8 or not run.n_clusters.all()

    @pytest.mark.parametrize("options", OPTIONS, ids=["permutation", "spectral", "callable"])
    def test_other_options(self, family, options):
        model = lbm.reference_model(family, 0.7)
        assert_tests_equal_single_calls(model, (30, 24), (3, 3), 4, **options)
        for criterion in ("test", "icl"):
            assert_selections_equal_single_calls(
                model, (30, 24), 4, criterion=criterion, max_clusters=(5, 4), **options
            )


def test_a_faint_misfit_that_rejects_hundreds_of_pairs():
    model = lbm.reference_model("bernoulli", 0.35)
    run = assert_selections_equal_single_calls(model, (300, 225), 6)
    assert np.count_nonzero(run.n_clusters.sum(axis=1) > 16) > 1


def test_large_matrices_equal_the_single_call():
    assert_tests_equal_single_calls(MODEL, (1700, 1300), (4, 3), 1)
    assert_tests_equal_single_calls(MODEL, (2100, 12), (4, 3), 2)
    assert_selections_equal_single_calls(MODEL, (2100, 12), 2, max_clusters=(6, 6))


@pytest.mark.parametrize("family", FAMILIES)
def test_matrices_with_their_own_storage_and_many_tiles_equal_the_single_call(family):
    assert_tests_equal_single_calls(lbm.reference_model(family), (901, 590), (4, 3), 2)


def test_a_model_with_more_clusters_than_the_matrix_has_columns():
    model = lbm.BlockModel("gaussian", np.random.default_rng(0).random((2, 500)), 1.0)
    run = lbm.simulate_test(model, (30, 5), None, 5, rng=0)
    for i, found in enumerate(run.statistics):
        drawn = run.sample(i)
        labels = map(oracles.first_appearance, (drawn.row_labels, drawn.column_labels))
        assert found == pytest.approx(oracles.statistic(drawn.matrix, *labels), abs=1e-6)


def test_models_whose_storage_changes_between_trials():
    model = lbm.BlockModel("poisson", [[1, 300], [0.1, 2]], column_weights=[9, 1])
    assert_tests_equal_single_calls(model, (20, 6), (2, 2), 40)


@pytest.mark.parametrize("options", [{}, PERMUTATION])
def test_true_labels_even_with_an_empty_cluster(options):
    run = lbm.simulate_test(MODEL, (6, 20), None, 20, rng=0, **options)
    samples = [run.sample(i) for i in range(20)]
    assert any(len(set(drawn.row_labels)) < 4 for drawn in samples)
    expected = [oracles.statistic(x.matrix, x.row_labels, x.column_labels) for x in samples]
    np.testing.assert_allclose(run.statistics, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("kernel", "study"),
    [
        ("run_tests", lambda: lbm.simulate_test(MODEL, (20, 15), (4, 3), 3, rng=0).statistics),
        ("run_searches", lambda: lbm.simulate_selection(MODEL, (50, 40), 3, rng=0).n_clusters),
    ],
)
def test_a_trial_that_stalls_in_the_kernel_is_done_again(kernel, study, monkeypatch):
    expected, kernel = study(), getattr(batches, kernel)
    real = batches.DRAWING[kernel]

    def stalling(fixed, job, out, *draws):
        # Room for one step at a time, in which Lanczos makes too little progress.
        krylov = fixed[0].krylov._replace(basis=fixed[0].krylov.basis[:5])
        real((fixed[0]._replace(krylov=krylov), *fixed[1:]), job, out, *draws)
        assert not job.done.any()
        out[:] = -1  # What a stalled search leaves is often right by chance.

    monkeypatch.setitem(batches.DRAWING, kernel, stalling)
    np.testing.assert_array_equal(study(), expected)


def test_a_family_that_does_not_allow_the_values():
    with pytest.raises(ValueError, match="family='bernoulli' needs 0 or 1"):
        lbm.simulate_selection(lbm.reference_model("poisson"), (9, 9), 2, family="bernoulli")


def test_a_trial_depends_on_the_seed_and_its_number_alone(monkeypatch):
    def statistics(trials, **options):
        return lbm.simulate_test(MODEL, (40, 30), (4, 3), trials, **options).statistics

    expected = statistics(300, rng=5, workers=1)
    assert len(set(expected)) == 300
    assert not set(expected) & set(statistics(300, rng=6))
    np.testing.assert_array_equal(statistics(300, rng=5, workers=3), expected)
    np.testing.assert_array_equal(statistics(77, rng=np.random.default_rng(5)), expected[:77])
    monkeypatch.setattr(backends._Local, "task_seconds", 0)
    np.testing.assert_array_equal(statistics(300, rng=5), expected)


@pytest.mark.parametrize(
    "rng", [None, np.random.default_rng(0), np.random.SeedSequence(4, spawn_key=(1,))]
)
def test_the_recorded_seed_repeats_the_run(rng):
    first = lbm.simulate_test(MODEL, (20, 15), (4, 3), 5, rng=rng)
    again = lbm.simulate_test(MODEL, (20, 15), (4, 3), 5, rng=first.seed)
    np.testing.assert_array_equal(first.statistics, again.statistics)


def test_a_generator_moves_on():
    rng = np.random.default_rng(0)
    assert len({lbm.simulate_test(MODEL, (5, 5), (1, 1), 1, rng=rng).seed for _ in range(3)}) == 3


def test_rates_come_with_exact_intervals():
    tests = lbm.simulate_test(MODEL, (40, 30), (3, 3), 200, rng=0, alpha=0.2)
    hits = int(np.sum(tests.statistics >= lbm.tracy_widom(1).isf(0.2)))
    assert tests.rejection_rate() == tests.rejection_rate(0.2) == hits / 200
    assert tests.rejection_interval(0.2) == pytest.approx(
        stats.binomtest(hits, 200).proportion_ci()
    )
    selections = pickle.loads(pickle.dumps(lbm.simulate_selection(MODEL, (80, 60), 50, rng=0)))
    hits = selections.n_clusters.tolist().count([4, 3])
    assert 0 < selections.accuracy == hits / 50 < 1
    expected = stats.binomtest(hits, 50).proportion_ci(0.9)
    assert selections.accuracy_interval(confidence=0.9) == pytest.approx(expected)
    np.testing.assert_array_equal(selections.sample(-1).matrix, selections.sample(49).matrix)
    with pytest.raises(IndexError, match="no trial 50"):
        selections.sample(50)


def test_memory_grows_only_by_the_results():
    def peak(trials):
        tracemalloc.start()
        try:
            lbm.simulate_selection(MODEL, (12, 9), trials, rng=0, workers=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)
    assert peak(80_000) - peak(40_000) < 40_000 * 48


def test_progress_goes_to_standard_error(capsys):
    lbm.simulate_selection(MODEL, (12, 9), 30, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "30/30" in err


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"model": "gaussian"}, TypeError, "model must be a BlockModel"),
        ({"shape": (0, 4)}, ValueError, r"shape\[0\] must be at least 1"),
        ({"shape": (10**6, 10**6)}, MemoryError, "GiB"),
        ({"n_clusters": (9, 1)}, ValueError, "9 row clusters"),
        ({"trials": 0}, ValueError, "trials must be at least 1"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"executor": "cluster"}, TypeError, "executor must be"),
        ({"checkpoint": 3}, TypeError, "checkpoint must be a path"),
    ],
)
def test_bad_arguments(change, error, message):
    with pytest.raises(error, match=message):
        lbm.simulate_test(
            **{"model": MODEL, "shape": (5, 4), "n_clusters": (1, 1), "trials": 2} | change
        )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
class TestThePapersClaims:
    def test_the_level_holds_under_the_null(self, family):
        run = lbm.simulate_test(lbm.reference_model(family), (300, 225), (4, 3), 500, rng=0)
        for alpha, low, high in ((0.01, 0, 0.03), (0.05, 0.015, 0.09), (0.1, 0.04, 0.16)):
            assert low <= run.rejection_rate(alpha) <= high
        assert run.kstest().statistic < 0.15

    def test_too_few_clusters_give_growth_near_five_thirds(self, family):
        model, sizes = lbm.reference_model(family), [200, 400, 800]
        means = [
            lbm.simulate_test(model, (n, 3 * n // 4), (2, 2), 10, rng=0).statistics.mean()
            for n in sizes
        ]
        assert np.polyfit(np.log(sizes), np.log(means), 1)[0] == pytest.approx(5 / 3, abs=0.15)

    def test_accuracy_rises_with_size(self, family):
        model = lbm.reference_model(
            family, {"gaussian": 0.2, "poisson": 0.4, "bernoulli": 0.8}[family]
        )
        small, middle, large = (
            lbm.simulate_selection(model, (n, 3 * n // 4), 200, rng=0).accuracy
            for n in (40, 80, 240)
        )
        assert small < middle < large
        assert large > 0.85
