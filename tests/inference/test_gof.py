import dataclasses

import numpy as np
import pytest
from scipy import sparse

import lbmfast as lbm
from tests import oracles
from tests.matrices import FAMILIES, planted, with_missing

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")


def close(T):
    return pytest.approx(T, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("pair", [(1, 1), (2, 3), (4, 3), (9, 20), (70, 2), (70, 50)])
def test_matches_the_oracle(family, pair):
    A = planted(family, (70, 50))[0]
    rows, columns = oracles.ward_labels(A, *pair)
    result = lbm.gof_test(A, pair)
    np.testing.assert_array_equal(result.fit.row_labels, rows)
    np.testing.assert_array_equal(result.fit.column_labels, columns)
    assert result.statistic == close(oracles.statistic(A, rows, columns))
    assert result.pvalue == pytest.approx(lbm.tracy_widom.sf(result.statistic, 1))
    assert result.rejected == (result.pvalue <= 0.01)


@pytest.mark.parametrize(
    ("pair", "T", "icl", "constant"),
    [
        ((1, 1), 144.472839, -4827.728009, 0),
        ((2, 2), 36.231007, -4074.635444, 0),
        ((3, 13), 19.819544, -3760.428450, 1),
        ((8, 14), 2.416022, -3989.625604, 12),
        ((9, 14), 1.844740, -4039.230162, 15),
    ],
)
def test_house_votes(house_votes, pair, T, icl, constant):
    result = lbm.gof_test(house_votes, pair)
    assert result.statistic == pytest.approx(T, abs=1e-6)
    assert lbm.icl(house_votes, result.fit) == pytest.approx(icl, abs=1e-6)
    assert np.count_nonzero(result.fit.stds == 0) == constant


@pytest.mark.parametrize(
    ("alpha", "quantile"), [(0.1, 0.450143289058), (0.05, 0.979316053470), (0.01, 2.023449281380)]
)
def test_critical_values(alpha, quantile):
    assert lbm.gof_test(np.eye(4), (1, 1), alpha=alpha).critical_value == pytest.approx(quantile)


def test_log_pvalue_stays_finite():
    result = lbm.gof_test(planted("gaussian", (400, 300))[0], (1, 1))
    assert result.statistic > 1000
    assert result.pvalue == 0
    assert result.log_pvalue == pytest.approx(-2 / 3 * result.statistic**1.5, rel=1e-3)


def test_scores_are_the_singular_vectors_and_point_at_the_misfit():
    A, rows, columns = planted("gaussian", (120, 90))
    A[np.ix_([5, 50, 77], [3, 30, 31, 60])] += 1
    result, Z = lbm.gof_test(A, labels=(rows, columns)), oracles.residual(A, rows, columns)
    u, s, v = result.row_scores, result.eigenvalue**0.5, result.column_scores
    np.testing.assert_allclose(Z @ v, s * u, atol=1e-10)
    np.testing.assert_allclose(Z.T @ u, s * v, atol=1e-4)
    assert set(np.argsort(-u)[:3]) == {5, 50, 77}
    assert set(np.argsort(-v)[:4]) == {3, 30, 31, 60}


@pytest.mark.parametrize(("scale", "offset"), [(2.0**-900, 0), (2.0**900, 0), (-3, 2.0**40)])
def test_units_do_not_matter(scale, offset):
    A = planted("poisson", (40, 30))[0]
    plain, scaled = lbm.gof_test(A, (4, 3)), lbm.gof_test(A * scale + offset, (4, 3))
    assert scaled.statistic == close(plain.statistic)
    np.testing.assert_allclose(scaled.fit.stds, plain.fit.stds * abs(scale))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("step", [1, 1 / 8, 100])
def test_offsets_that_leave_the_noise_only_a_few_bits(form, step):
    A, rows, columns = planted("poisson", (40, 30))
    expected = oracles.statistic(A, rows, columns)
    for offsets in (2.0**48, 2.0**46 * (rows[:, None] - columns)):
        result = lbm.gof_test(form(A * step + offsets), labels=(rows, columns))
        assert result.statistic == close(expected)


def test_one_huge_cell_does_not_flush_the_others():
    A, rows, columns = planted("gaussian", (40, 30))
    stds, A[0, 0] = oracles.moments(A, rows, columns)[2], 1e200
    np.testing.assert_allclose(lbm.fit_blocks(A, rows, columns).stds[1:], stds[1:])
    A[rows == 1] *= 1e-100
    with pytest.raises(ValueError, match="too many orders of magnitude"):
        lbm.gof_test(A, labels=(rows, columns))


@pytest.mark.parametrize("A", [[[5]], [[1, 2, 4, 8]], [[1], [2], [4]], np.full((6, 5), 0.1)])
def test_degenerate_shapes(A):
    A = np.array(A, float)
    labels = [np.zeros(size, int) for size in A.shape]
    assert lbm.gof_test(A, (1, 1)).statistic == close(oracles.statistic(A, *labels))


def test_a_large_matrix_on_any_number_of_threads():
    A, rows, columns = planted("poisson", (4500, 500))
    one, three = (lbm.gof_test(A, labels=(rows, columns), workers=w) for w in (1, 3))
    assert one.statistic == three.statistic == close(oracles.statistic(A, rows, columns))


def test_results_are_frozen_and_readable():
    result = lbm.gof_test(np.eye(4), (1, 1))
    assert repr(result).startswith("GofResult(n_clusters=(1, 1), statistic=")
    with pytest.raises(dataclasses.FrozenInstanceError, match="rejected"):
        result.rejected = True


class TestOwnClusterer:
    def test_gets_the_values_and_the_pair(self):
        A, rows, columns = planted("gaussian", (40, 30))

        def clusterer(values, pair):
            np.testing.assert_array_equal(values, A)
            assert pair == (4, 3)
            assert not values.flags.writeable
            return [f"r{k}" for k in rows], -columns

        result = lbm.gof_test(A, (4, 3), clusterer=clusterer)
        assert result.statistic == lbm.gof_test(A, labels=(rows, columns)).statistic

    @pytest.mark.parametrize(
        ("returned", "error", "message"),
        [
            (None, TypeError, "must be a pair"),
            (([0, 1], [0, 1, 1]), ValueError, "length 2"),
            (
                ([0, 0, 0], [0, 1, 1]),
                ValueError,
                r"asked for \(2, 2\) clusters, but returned \(1, 2\)",
            ),
        ],
    )
    def test_is_checked(self, returned, error, message):
        with pytest.raises(error, match=message):
            lbm.gof_test(np.eye(3), (2, 2), clusterer=lambda A, pair: returned)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_clusters": None}, ValueError, "give n_clusters"),
        ({"labels": ([0] * 4, [0] * 3)}, ValueError, "not both"),
        ({"n_clusters": (5, 1)}, ValueError, "5 row clusters.*only 4 rows"),
        ({"n_clusters": (1, 4)}, ValueError, "4 column clusters"),
        ({"n_clusters": (0, 1)}, ValueError, r"n_clusters\[0\] must be at least 1"),
        ({"n_clusters": (1, 1.5)}, TypeError, "must be an integer"),
        ({"n_clusters": (3, (2, 1))}, TypeError, "must be an integer"),
        ({"n_clusters": 2}, TypeError, "pair of integers"),
        ({"alpha": 0}, ValueError, "alpha must lie strictly between"),
        ({"alpha": 1}, ValueError, "alpha must lie strictly between"),
        ({"alpha": np.nan}, ValueError, "alpha must lie strictly between"),
        ({"alpha": "0.1"}, TypeError, "alpha must be a real number"),
        ({"clusterer": "kmeans"}, ValueError, "clusterer must be one of 'ward', 'spectral'"),
        ({"calibration": "bootstrap"}, ValueError, "calibration must be one of"),
        ({"nan_policy": "propagate"}, ValueError, "nan_policy must be one of"),
        ({"workers": 0}, ValueError, "workers must be positive"),
        ({"rng": "seed"}, TypeError, "rng must be"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        lbm.gof_test(np.eye(4, 3), **{"n_clusters": (1, 1)} | options)


class TestSparse:
    @pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"])
    @pytest.mark.parametrize("kind", ["array", "matrix"])
    def test_every_format_gives_the_dense_answer(self, form, kind):
        A = planted("poisson", (40, 30))[0]
        dense, found = (lbm.gof_test(x, (4, 3)) for x in (A, getattr(sparse, f"{form}_{kind}")(A)))
        assert found.statistic == close(dense.statistic)
        np.testing.assert_array_equal(found.fit.row_labels, dense.fit.row_labels)
        np.testing.assert_allclose(found.column_scores, dense.column_scores, atol=1e-4)

    def test_no_stored_entries(self):
        assert lbm.gof_test(sparse.csr_array((9, 8)), (2, 2)).eigenvalue == 0

    def test_many_entries_on_any_number_of_threads(self):
        A, rows, columns = planted("bernoulli", (2000, 400))
        one, two = (
            lbm.gof_test(sparse.csr_array(A), labels=(rows, columns), workers=w) for w in (1, 2)
        )
        assert one.statistic == two.statistic == close(oracles.statistic(A, rows, columns))


@pytest.mark.parametrize("form", [np.asarray, np.ma.masked_invalid, sparse.csr_array])
class TestMissingCells:
    @pytest.mark.parametrize("family", FAMILIES)
    def test_match_the_oracle(self, form, family):
        A = with_missing(planted(family, (60, 45))[0])
        result = lbm.gof_test(form(A), (4, 3), nan_policy="omit")
        fit, labels = result.fit, (result.fit.row_labels, result.fit.column_labels)
        np.testing.assert_allclose([fit.counts, fit.means, fit.stds], oracles.moments(A, *labels))
        assert result.statistic == close(oracles.statistic(A, *labels))

    @pytest.mark.parametrize("criterion", ["test", "icl"])
    def test_empty_rows_and_columns_join_cluster_0_and_change_nothing(self, form, criterion):
        A = with_missing(planted("gaussian", (60, 45))[0])
        wider = np.insert(np.insert(A, [0, 7], np.nan, axis=0), 9, np.nan, axis=1)
        plain, found = (
            lbm.select_clusters(form(x), criterion=criterion, nan_policy="omit") for x in (A, wider)
        )
        np.testing.assert_allclose(found.trail.tolist(), plain.trail.tolist(), rtol=1e-6, atol=1e-6)
        np.testing.assert_array_equal(
            found.fit.row_labels, np.insert(plain.fit.row_labels, [0, 7], 0)
        )
        assert found.closest.row_scores[0] == found.closest.column_scores[9] == 0

    def test_an_empty_block_has_no_moments_and_no_residual(self, form):
        A, rows, columns = planted("gaussian", (60, 45))
        A[np.ix_(rows == 1, columns == 1)] = np.nan
        result = lbm.gof_test(form(A), labels=(rows, columns), nan_policy="omit")
        assert result.fit.counts[1, 1] == 0
        assert np.isnan([result.fit.means[1, 1], result.fit.stds[1, 1]]).all()
        assert result.statistic == close(oracles.statistic(A, rows, columns))


@pytest.mark.parametrize("true_labels", [True, False])
@pytest.mark.slow
def test_the_level_holds_where_rows_lose_cells_at_different_rates(true_labels):
    rejections = 0
    for seed in range(300):
        A, *labels = planted("gaussian", (120, 90), seed)
        given = {"labels": labels} if true_labels else {"n_clusters": (4, 3)}
        A = with_missing(A, seed + 1000, most=0.5)
        rejections += lbm.gof_test(A, **given, alpha=0.1, nan_policy="omit").rejected
    assert 10 <= rejections <= 45


def test_the_senate_runs_without_filling(data_dir):
    result = lbm.gof_test(lbm.read_matrix(data_dir / "senate109.csv"), (3, 3), nan_policy="omit")
    assert result.fit.counts.sum() == 102 * 645 - 2933
    assert result.rejected
