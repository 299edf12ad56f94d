import numpy as np
import pytest
from scipy import sparse, special, stats

import lbmfast as lbm
from lbmfast._data.family import family_code
from lbmfast._data.input import as_matrix
from lbmfast._model.effects import margins, sums
from lbmfast._model.effects.fit import SIDES, fit_effects
from lbmfast._runtime.threads import ThreadPool
from tests.matrices import MEANS, with_missing
from tests.model.effects import oracles
from tests.model.effects.oracles import FAMILIES, centred, with_effects

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
CALIBRATIONS = ("tracy-widom", "normal-scores", "permutation", "auto")


def run(A, labels, family, effects="both", **options):
    return lbm.gof_test(
        A, labels=labels, family=family, effects=effects, nan_policy="omit", workers=1, **options
    )


@pytest.mark.parametrize(
    ("effects", "missing"), [("rows", False), ("columns", True), ("both", False), ("both", True)]
)
@pytest.mark.parametrize("family", FAMILIES[1:])
def test_estimates_and_icl_are_the_most_likely(family, effects, missing):
    A, labels, _ = with_effects(family, (24, 18), seed=1, spreads=(0.3, 0.3))
    labels = labels[0] % 2, labels[1] % 2
    A = with_missing(A, most=0.15) if missing else A
    fit = run(A, labels, family, effects).fit
    coefficients = oracles.most_likely(A, labels, family, effects)[1][4:]
    assert (fit.row_effects is None) == (effects == "columns")
    assert (fit.column_effects is None) == (effects == "rows")
    if effects != "columns":
        np.testing.assert_allclose(
            fit.row_effects, centred(coefficients[:24], labels[0]), atol=3e-3
        )
    if effects != "rows":
        expected = centred(coefficients[-18:], labels[1])
        np.testing.assert_allclose(fit.column_effects, expected, atol=3e-3)
    assert lbm.icl(A, fit) == pytest.approx(oracles.icl(A, labels, family, effects), abs=1e-3)


def test_the_negative_binomial_icl_without_effects():
    A, labels, _ = with_effects("negative-binomial", (24, 18), spreads=(0, 0))
    fit, family = lbm.fit_blocks(A, *labels), "negative-binomial"
    assert lbm.icl(A, fit, family=family) == pytest.approx(oracles.icl(A, labels, family, None))


def test_counts_that_vary_too_little_get_no_dispersion():
    A = np.random.default_rng(0).binomial(6, 0.5, (30, 20))
    fit = lbm.fit_blocks(A, np.arange(30) % 2, np.zeros(20))
    expected = lbm.icl(A, fit, family="poisson") - np.log(A.size) / 2
    assert lbm.icl(A, fit, family="negative-binomial") == pytest.approx(expected)


def test_real_effects_are_weighted_least_squares():
    A, labels, truth = with_effects("gaussian", (200, 150))
    A = with_missing(A)
    fit, residual = run(A, labels, "gaussian").fit, A - np.add.outer(*truth)
    blocks = lbm.gof_test(residual, labels=labels, nan_policy="omit").fit
    weights = blocks.stds[np.ix_(*labels)] ** -2.0
    left = (residual - blocks.means[np.ix_(*labels)]) * weights
    expected = truth[0] + np.nansum(left, axis=1) / np.sum(weights * (A == A), axis=1)
    np.testing.assert_allclose(fit.row_effects, centred(expected, labels[0]), atol=0.005)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_real_effects_follow_the_units(scale):
    A, labels, _ = with_effects("gaussian", (40, 30))
    plain, scaled = (run(values, labels, None).fit for values in (A, A * scale))
    np.testing.assert_allclose(scaled.row_effects / scale, plain.row_effects, atol=1e-4)
    assert lbm.icl(A * scale, scaled) == pytest.approx(lbm.icl(A, plain) - A.size * np.log(scale))


@pytest.mark.parametrize("family", FAMILIES)
def test_sparse_input_and_standardize_give_the_same_answer(family):
    A, labels, _ = with_effects(family, (40, 30))
    A = with_missing(A)
    dense, stored = (run(values, labels, family) for values in (A, sparse.csr_array(A)))
    assert stored.statistic == pytest.approx(dense.statistic, abs=1e-5)
    Z = lbm.standardize(A, dense.fit)
    assert np.linalg.norm(Z, 2) ** 2 == pytest.approx(dense.eigenvalue)
    assert not Z[np.isnan(A)].any()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_true_model_leaves_standard_normal_cells(family):
    A, labels, _ = with_effects(family, (150, 100), seed=2)
    Z = lbm.standardize(A, run(A, labels, family).fit)
    assert stats.kstest(Z.ravel(), "norm").pvalue > 0.001
    # Fitting would leave the rows' sums far smaller, had their freedom not been restored.
    assert 0.7 < np.var(Z.sum(axis=1)) / 100 < 1.4


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_level_holds_on_a_tall_matrix(family):
    """Without the restored degrees of freedom, about half are rejected."""
    samples = (with_effects(family, (400, 9), seed) for seed in range(40))
    assert sum(run(A, labels, family, alpha=0.05).rejected for A, labels, _ in samples) <= 5


@pytest.mark.slow
@pytest.mark.parametrize("law", ["standard_cauchy", "standard_exponential"])
def test_outliers_and_skew_do_not_spoil_the_effects_under_normal_scores(law):
    rejected = 0
    for seed in range(20):
        _, labels, effects = with_effects("gaussian", (60, 45), seed)
        A = np.add.outer(*effects) + getattr(np.random.default_rng(seed), law)((60, 45))
        rejected += run(A, labels, None, calibration="normal-scores", alpha=0.05, rng=seed).rejected
    assert rejected <= 3


@pytest.mark.parametrize("calibration", CALIBRATIONS)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_calibration_tells_true_labels_from_merged_ones(family, calibration):
    A, (rows, columns), _ = with_effects(family, (120, 90))
    options = {"calibration": calibration, "resamples": 99, "rng": 0}
    assert not run(A, (rows, columns), family, **options).rejected
    assert run(A, (rows % 2, columns), family, **options).rejected


def test_one_seed_does_not_give_two_matrices_the_same_noise():
    first, second = np.zeros((2, 40, 30))
    first[0, 0] = second[1, 1] = 1
    labels = np.zeros(40), np.zeros(30)
    Y, Z = (lbm.standardize(A, run(A, labels, "poisson").fit) for A in (first, second))
    assert abs(np.corrcoef(Y.ravel(), Z.ravel())[0, 1]) < 0.15


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_rows_of_zeros_and_rows_without_data(family):
    A, labels, _ = with_effects(family, (80, 60))
    A[3], A[:, 5], A[7] = 0, 0, np.nan
    result = run(A, labels, family)
    assert result.fit.row_effects[3] == result.fit.column_effects[5] == -np.inf
    assert np.isnan(result.fit.row_effects[7]) and result.row_scores[7] == 0
    assert np.isfinite(np.delete(result.fit.row_effects, [3, 7])).all()
    assert not result.rejected and np.isfinite(lbm.icl(A, result.fit))


@pytest.mark.parametrize("calibration", CALIBRATIONS)
@pytest.mark.parametrize(
    "A",
    [np.zeros((6, 5)), np.ones((6, 5)), np.add.outer(np.arange(6) / 7, np.arange(5) / 3), [[2.5]]],
)
def test_a_matrix_that_the_effects_fit_exactly_is_one_block(A, calibration):
    for criterion in ("test", "icl"):
        options = {"calibration": calibration, "criterion": criterion, "rng": 0}
        assert lbm.select_clusters(A, effects="both", **options).n_clusters == (1, 1)


@pytest.mark.parametrize(("clusterer", "criterion"), [("ward", "test"), ("spectral", "icl")])
@pytest.mark.parametrize("family", FAMILIES)
def test_searches_find_the_blocks_beneath_the_effects(family, clusterer, criterion):
    A, labels, _ = with_effects(family, (200, 150))
    options = {"family": family, "clusterer": clusterer, "criterion": criterion}
    selection = lbm.select_clusters(A, effects="both", max_clusters=(5, 4), **options)
    assert selection.n_clusters == (4, 3)
    assert np.mean(selection.fit.row_labels == labels[0]) > 0.98
    if criterion == "icl":
        assert selection.trail["icl"].max() == pytest.approx(lbm.icl(A, selection.fit))


def test_a_users_clusterer_sees_pearsons_residuals_and_has_the_last_word():
    A, labels, _ = with_effects("poisson", (40, 30))
    seen, wrong = [], (np.arange(40) // 10, labels[1])
    fit = lbm.gof_test(
        A, (4, 3), effects="both", clusterer=lambda X, _: seen.append(X) or wrong
    ).fit
    expected = np.outer(A.sum(axis=1), A.sum(axis=0)) / A.sum()
    np.testing.assert_allclose(seen[0], (A - expected) / np.sqrt(expected), atol=1e-9)
    np.testing.assert_array_equal(fit.row_labels, wrong[0])


class TestLargeSparse:
    @pytest.fixture(autouse=True)
    def small_is_large(self, monkeypatch):
        monkeypatch.setattr(margins, "LARGEST_DENSE", 100 * 75)

    @pytest.mark.parametrize("family", FAMILIES[:3])
    def test_clusters_are_found(self, family):
        A, labels, _ = with_effects(family, (200, 150))
        options = {"effects": "both", "clusterer": "spectral", "nan_policy": "omit"}
        fit = lbm.gof_test(sparse.csr_array(with_missing(A, most=0.1)), (4, 3), **options).fit
        assert np.mean(fit.row_labels == labels[0]) > 0.97

    @pytest.mark.parametrize("missing", [False, True])
    @pytest.mark.parametrize("effects", ["rows", "columns", "both"])
    @pytest.mark.parametrize("family", FAMILIES)
    def test_sums_over_stored_values_give_the_dense_fit(
        self, family, effects, missing, monkeypatch
    ):
        monkeypatch.setattr(sums, "_SPARSE_OVERHEAD", 0)
        A, labels, _ = with_effects(family, (300, 120))
        draws = np.random.default_rng(0).random(A.shape)
        A[draws > 0.02], A[3], A[:, 5] = 0, 0, 0
        if missing:
            A[draws > 0.997], A[7], A[:, 9] = np.nan, np.nan, np.nan
        dense, stored = (
            fit_effects(
                margins.Margins(as_matrix(values, nan_policy="omit"), ThreadPool()),
                family_code(family),
                SIDES[effects],
                labels,
            )
            for values in (A, sparse.csr_array(A))
        )
        assert isinstance(stored._sums, sums.SparseSums)
        assert stored.log_likelihood() == pytest.approx(dense.log_likelihood(), rel=1e-10)
        np.testing.assert_allclose(stored.typical_cells(), dense.typical_cells(), rtol=1e-7)
        for axis in np.flatnonzero(SIDES[effects]):
            np.testing.assert_allclose(
                stored.main_effects(axis), dense.main_effects(axis), atol=1e-7
            )

    def test_auto_tests_every_row(self):
        A, (rows, columns), _ = with_effects("poisson", (200, 150))
        A = sparse.csr_array(np.random.default_rng(0).binomial(A.astype(int), 0.05))
        options = {"effects": "both", "calibration": "auto", "rng": 0}
        result = lbm.gof_test(A, labels=(rows, columns), **options)
        assert not result.rejected and result.calibration == "balanced"
        np.testing.assert_array_equal(result.row_scores != 0, A.sum(axis=1) > 0)
        assert lbm.gof_test(A, labels=(rows % 2, columns), **options).rejected


@pytest.mark.parametrize(
    ("A", "calibration", "advice"),
    [
        (
            with_effects("negative-binomial", (60, 45))[0],
            "tracy-widom",
            'family="negative-binomial"',
        ),
        (np.random.default_rng(0).standard_cauchy((60, 45)), "permutation", 'calibration="auto"'),
    ],
)
def test_warnings_name_the_remedy(A, calibration, advice):
    labels = np.arange(60) % 4, np.arange(45) % 3
    with pytest.warns(lbm.ReliabilityWarning, match=advice):
        lbm.gof_test(A, labels=labels, effects="both", calibration=calibration, resamples=99)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_model_from_a_fit_has_its_effects(family):
    A, labels, truth = with_effects(family, (300, 240), spreads=(0.8, 0.4))
    model = lbm.BlockModel.from_fit(run(A, labels, family).fit, family)
    assert (model.row_spread, model.column_spread) == pytest.approx((0.8, 0.4), abs=0.07)
    link = {"gaussian": np.asarray, "bernoulli": special.logit}.get(family)
    shifts = link(model.means) - link(MEANS) if link else np.log(model.means / (10 * MEANS))
    centres = (np.bincount(at, x) / np.bincount(at) for at, x in zip(labels, truth, strict=True))
    np.testing.assert_allclose(shifts, np.add.outer(*centres), atol=0.14)  # 3 errors of log-odds
    if family == "gaussian":
        np.testing.assert_allclose(model.stds, 0.1 + MEANS / 5, rtol=0.05)
    if family == "negative-binomial":
        np.testing.assert_allclose(model.dispersion, 0.5, rtol=0.05)


def test_bad_options():
    with pytest.raises(ValueError, match="effects must be one of 'rows'"):
        lbm.gof_test(np.eye(3), (1, 1), effects="row")
    fit = lbm.gof_test(np.eye(3), (1, 1), effects="rows").fit
    with pytest.raises(ValueError, match="bernoulli"):
        lbm.standardize(2 * np.eye(3), fit)


@pytest.mark.slow
def test_monte_carlo_trials_agree_with_single_calls():
    means = lbm.reference_model("poisson").means
    model = lbm.BlockModel("negative-binomial", means, dispersion=0.3, row_spread=0.7)
    options = {"family": model.family, "effects": "rows", "workers": 1}
    tests = lbm.simulate_test(model, (60, 45), (4, 3), 4, rng=5, **options)
    for trial in range(4):
        single = lbm.gof_test(tests.sample(trial).matrix, (4, 3), rng=[5, trial], **options)
        assert tests.statistics[trial] == pytest.approx(single.statistic)
    assert lbm.simulate_selection(model, (90, 60), 4, rng=5, **options).accuracy >= 0.75
