from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import lbmfast as lbm
from tests import oracles
from tests.matrices import FAMILIES, planted, with_missing


class TestFitBlocks:
    @pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
    @pytest.mark.parametrize("family", FAMILIES)
    @pytest.mark.parametrize("shape", [(4, 3), (41, 16), (90, 67)])
    def test_matches_the_oracle(self, form, family, shape):
        A, rows, columns = planted(family, shape)
        fit = lbm.fit_blocks(form(A), rows, columns)
        expected = oracles.moments(A, rows, columns)
        np.testing.assert_allclose([fit.counts, fit.means, fit.stds], expected, rtol=1e-12)

    def test_is_stable_when_each_block_has_its_own_huge_offset(self):
        A, rows, columns = planted("gaussian", (80, 60))
        A += 1e12 * (rows[:, None] - columns)
        stds = oracles.moments(A, rows, columns)[2]
        np.testing.assert_allclose(lbm.fit_blocks(A, rows, columns).stds, stds, rtol=1e-12)

    def test_a_constant_block_is_exact(self):
        A, rows, columns = planted("gaussian", (50, 40))
        block = np.ix_(rows == 1, columns == 2)
        A[block] = 0.1
        fit = lbm.fit_blocks(A, rows, columns)
        assert (fit.means[1, 2], fit.stds[1, 2]) == (0.1, 0)
        assert not lbm.standardize(A, fit)[block].any()

    @pytest.mark.parametrize(
        "labels",
        [
            ["z", "a", "z"],
            [7, -1, 7],
            [(1, 2), "x", (1, 2)],
            [1, "1", 1],
            np.array([1, 0, 1], bool),
        ],
    )
    def test_labels_of_any_type_count_from_0_by_first_appearance(self, labels):
        assert lbm.fit_blocks(np.eye(3), labels, ["a", "b", "c"]).row_labels.tolist() == [0, 1, 0]

    @pytest.mark.parametrize(
        ("labels", "error", "message"),
        [
            ([0, 1], ValueError, "row_labels has length 2, but the matrix needs 3"),
            (np.zeros((3, 1)), ValueError, "one-dimensional"),
            ([0, None, 1], ValueError, "missing label at index 1"),
            (np.array([0, 1, np.nan]), ValueError, "missing label at index 2"),
            ([[0], [1], [2]], TypeError, "hashable"),
            (3, TypeError, "sequence"),
        ],
    )
    def test_bad_labels(self, labels, error, message):
        with pytest.raises(error, match=message):
            lbm.fit_blocks(np.eye(3), labels, [0, 0, 0])


class TestStandardize:
    @pytest.fixture
    def case(self):
        A, rows, columns = planted("poisson", (37, 37))
        return A, lbm.fit_blocks(A, rows, columns), oracles.residual(A, rows, columns)

    def test_leaves_its_input_alone(self, case):
        A, fit, Z = case
        before = A.copy()
        np.testing.assert_allclose(lbm.standardize(A, fit), Z, atol=1e-13)
        np.testing.assert_allclose(lbm.standardize(sparse.coo_array(A), fit), Z, atol=1e-13)
        np.testing.assert_array_equal(A, before)

    @pytest.mark.parametrize("form", [np.array, np.asfortranarray, np.float32])
    def test_in_place(self, case, form):
        A, fit, Z = case
        A = form(A)
        assert lbm.standardize(A, fit, out=A) is A
        np.testing.assert_allclose(A, Z, atol=1e-6 if A.dtype == np.float32 else 1e-13)

    def test_into_a_view_that_overlaps_the_input(self, case):
        A, fit, Z = case
        both = np.r_[A, A[:1]]
        np.testing.assert_allclose(lbm.standardize(both[:-1], fit, out=both[1:]), Z, atol=1e-13)
        np.testing.assert_allclose(lbm.standardize(A, fit, out=A.T), Z, atol=1e-13)

    def test_bad_out(self, case):
        A, fit, _ = case
        with pytest.raises(TypeError, match="array of floats; got dtype int64"):
            lbm.standardize(A, fit, out=A.astype(int))
        with pytest.raises(ValueError, match="out must have shape"):
            lbm.standardize(A, fit, out=A[1:])
        A.flags.writeable = False
        with pytest.raises(ValueError, match="read-only"):
            lbm.standardize(A, fit, out=A)

    def test_a_fit_that_does_not_belong_never_reaches_a_kernel(self, case):
        A, fit, _ = case
        with pytest.raises(ValueError, match=r"fit is for shape \(37, 37\)"):
            lbm.standardize(A[1:], fit)
        for labels in (fit.row_labels + 1, fit.row_labels - 1, fit.row_labels / 2):
            with pytest.raises(ValueError, match="integers from 0 to 3"):
                lbm.standardize(A, replace(fit, row_labels=labels))
        with pytest.raises(ValueError, match="must have shape"):
            lbm.standardize(A, replace(fit, means=fit.means[:1]))
        with pytest.raises(TypeError, match="BlockFit"):
            lbm.standardize(A, None)

    @pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
    def test_holes_need_a_fit_that_left_them_out(self, case):
        A, fit, _ = case
        A, labels = with_missing(A), (fit.row_labels, fit.column_labels)
        with pytest.raises(ValueError, match="missing value"):
            lbm.standardize(A, fit)
        fit = lbm.gof_test(A, labels=labels, nan_policy="omit").fit
        np.testing.assert_allclose(lbm.standardize(A, fit), oracles.residual(A, *labels), atol=1e-8)
        assert lbm.icl(A, fit) == pytest.approx(oracles.icl(A, *labels, "poisson"), rel=1e-12)


class TestIcl:
    @pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
    @pytest.mark.parametrize("family", FAMILIES)
    def test_infers_the_family_and_matches_the_oracle(self, form, family):
        A, rows, columns = planted(family, (45, 33))
        fit = lbm.fit_blocks(A, rows, columns)
        for name, law in ((None, family), ("gaussian", "gaussian")):
            expected = oracles.icl(A, rows, columns, law)
            assert lbm.icl(form(A), fit, family=name) == pytest.approx(expected, rel=1e-12)

    @pytest.mark.parametrize(("family", "scale"), [("poisson", 1000), ("gaussian", 1e120)])
    def test_large_values(self, family, scale):
        A, rows, columns = planted(family, (20, 15))
        found = lbm.icl(A * scale, lbm.fit_blocks(A * scale, rows, columns))
        assert found == pytest.approx(oracles.icl(A * scale, rows, columns, family), rel=1e-10)

    def test_constant_gaussian_blocks_score_finitely_and_single_cells_do_not_pay(self):
        A, rows, columns = planted("gaussian", (30, 20))
        A[np.ix_(rows == 0, columns == 0)] = 0.9
        true = lbm.icl(A, lbm.fit_blocks(A, rows, columns))
        assert true == pytest.approx(oracles.icl(A, rows, columns, "gaussian"))
        assert -np.inf < lbm.icl(A, lbm.fit_blocks(A, range(30), range(20))) < true

    @pytest.mark.parametrize(
        ("family", "value"), [("bernoulli", 2), ("poisson", 0.5), ("poisson", -1)]
    )
    def test_values_outside_the_family(self, family, value):
        A = np.eye(3)
        A[1, 2] = value
        with pytest.raises(ValueError, match=f"{family}.*row 1, column 2"):
            lbm.icl(A, lbm.fit_blocks(A, [0] * 3, [0] * 3), family=family)


@pytest.mark.parametrize("offset", [0, 2.0**48, 2.0**52])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_standardize_gives_the_tests_residual_beside_any_offset(offset, form):
    A, *labels = planted("poisson", (90, 70))
    result = lbm.gof_test(form(A + offset), labels=labels)
    Z = lbm.standardize(form(A + offset), result.fit)
    np.testing.assert_allclose(Z, oracles.residual(A, *labels), atol=1e-9)
    assert np.linalg.norm(Z, 2) ** 2 == pytest.approx(result.eigenvalue, rel=1e-7)
