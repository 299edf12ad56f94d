"""The stand-ins, each against its real peer."""

import inspect
import re
import warnings

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

from lbmfast import compat

scipy_linkage, scipy_svds = hierarchy.linkage, scipy.sparse.linalg.svds


@pytest.fixture
def without_scipy(monkeypatch):
    """Fail the test if a call is handed to SciPy."""

    def refuse(*args, **kwargs):
        pytest.fail("the call went to SciPy")

    compat.linkage([1.0], "ward")  # The first call asks SciPy how it rounds.
    monkeypatch.setattr("lbmfast._compat.hierarchy.scipy_linkage", refuse)
    monkeypatch.setattr("lbmfast._compat.singular.scipy_svds", refuse)


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def counts(*shape, levels=3):
    return np.random.default_rng(1).integers(levels, size=shape)


def with_cell(array, value):
    array = np.array(array, float)
    array.flat[1] = value
    return array


def assert_same_error(ours, peer, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pytest.raises(Exception, match=r".") as expected:
            peer(*args, **kwargs)
        with pytest.raises(expected.type, match=f"^{re.escape(str(expected.value))}$"):
            ours(*args, **kwargs)


@pytest.mark.parametrize(
    ("ours", "peer"), [(compat.linkage, scipy_linkage), (compat.svds, scipy_svds)]
)
def test_signatures_are_scipys(ours, peer):
    def parameters(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    expected = parameters(peer)
    if peer is scipy_svds and expected[-1][0] != "random_state":
        peer(np.eye(3), 1, random_state=0)  # SciPy 1.15.0 takes it, but does not list it.
        expected.append(("random_state", inspect.Parameter.KEYWORD_ONLY, None))
    assert parameters(ours) == expected


@pytest.mark.parametrize("beta", [1, 2, 4])
def test_tracy_widom_agrees_with_the_package(beta):
    peer = pytest.importorskip("TracyWidom").TracyWidom(beta=beta)
    x = np.linspace(-4, 2, 25)
    assert_allclose(compat.TracyWidom(beta=beta).cdf(x), peer.cdf(x), atol=1e-3)


@pytest.mark.usefixtures("without_scipy")
class TestWard:
    @pytest.mark.parametrize("n", [2, 3, 7, 8, 9, 31, 32, 33, 64, 65, 130, 700])
    def test_tied_distances_give_scipys_tree_to_the_bit(self, n):
        size = n * (n - 1) // 2
        for distances in (
            pdist(counts(n, 5, levels=2)),
            pdist(counts(n, 4) / 10),
            pdist(counts(n, 6), "cityblock"),
            counts(size),  # not a metric
            counts(size) * 1e-160,  # squares are subnormal
            counts(size) * 5e99,
            np.zeros(size),
            np.ones(size),
            np.abs(normal(size)),
        ):
            assert_array_equal(compat.linkage(distances, "ward"), scipy_linkage(distances, "ward"))

    @pytest.mark.parametrize(
        "X",
        [
            counts(150, 40, levels=2).astype(bool),
            counts(150, 3).astype(np.uint8),
            counts(150, 40) / 2,
            counts(150, 40, levels=1000).astype(">i4"),
            np.asfortranarray(counts(60, 20), np.float32),
            counts(60, 40)[::-2, ::2],
            counts(20, 3).tolist(),
            counts(20, 3).astype(object),
            normal(150, 4).round(1),
            counts(150, 16) / 10,
            normal(30, 1),
            np.ones((5, 3)),
        ],
    )
    @pytest.mark.parametrize("small", [0, 256])
    def test_observations_give_scipys_tree_to_the_bit(self, X, small, monkeypatch):
        monkeypatch.setattr("lbmfast._compat.hierarchy._SMALL_COUNT", small)
        result = compat.linkage(X, method="ward")
        assert_array_equal(result, scipy_linkage(X, method="ward"), strict=True)

    @pytest.mark.parametrize("offset", [0, 1e6])
    def test_long_real_rows_give_the_same_merges(self, offset):
        X = normal(200, 60) + offset
        ours, theirs = compat.linkage(X, "ward"), scipy_linkage(X, "ward")
        assert_array_equal(ours[:, [0, 1, 3]], theirs[:, [0, 1, 3]])
        assert_allclose(ours[:, 2], theirs[:, 2], rtol=1e-9)

    def test_pandas_and_read_only_maps_are_read_in_place(self, tmp_path):
        pandas = pytest.importorskip("pandas")
        X = counts(40, 20).astype(float)
        for values, table in ((X, pandas.DataFrame), (pdist(X), pandas.Series)):
            np.save(path := tmp_path / f"{values.ndim}.npy", values)
            for y in (table(values), np.load(path, mmap_mode="r"), writable := values.copy()):
                assert_array_equal(compat.linkage(y, "ward"), scipy_linkage(X, "ward"))
            assert_array_equal(writable, values)

    def test_distances_may_be_strided_and_ignore_the_metric(self):
        y = np.abs(normal(90))[::2]
        assert_array_equal(compat.linkage(y, "ward", "cosine"), scipy_linkage(y, "ward", "cosine"))

    @pytest.mark.parametrize("y", [normal(40, 30), counts(40, 5), pdist(normal(40, 3))])
    def test_optimal_ordering(self, y):
        result = compat.linkage(y, "ward", optimal_ordering=True)
        assert_array_equal(result, scipy_linkage(y, "ward", optimal_ordering=True))
        assert not np.array_equal(result, compat.linkage(y, "ward"))

    def test_the_tree_works_in_dendrogram_and_fcluster(self):
        X = counts(80, 20)
        ours, theirs = compat.linkage(X, "ward"), scipy_linkage(X, "ward")
        assert hierarchy.is_valid_linkage(ours)
        assert hierarchy.dendrogram(ours, no_plot=True) == hierarchy.dendrogram(
            theirs, no_plot=True
        )
        assert_array_equal(*(hierarchy.fcluster(Z, 4, "maxclust") for Z in (ours, theirs)))

    def test_the_trees_work_in_clustermap(self):
        pytest.importorskip("matplotlib").use("Agg")
        seaborn, pyplot = pytest.importorskip("seaborn"), pytest.importorskip("matplotlib.pyplot")
        X = normal(25, 20)
        grid = seaborn.clustermap(
            X, row_linkage=compat.linkage(X, "ward"), col_linkage=compat.linkage(X.T, "ward")
        )
        pyplot.close(grid.figure)
        rows, columns = (hierarchy.leaves_list(scipy_linkage(side, "ward")) for side in (X, X.T))
        assert_array_equal(grid.data2d, X[rows][:, columns])


class TestLinkageHandsOver:
    @pytest.mark.parametrize("arguments", [("centroid",), ("median",)])
    def test_other_methods(self, arguments):
        X = normal(30, 20)
        assert_array_equal(compat.linkage(X, *arguments), scipy_linkage(X, *arguments))

    @pytest.mark.parametrize(
        "y",
        [
            normal(45),
            np.abs(normal(45)) * 1e120,
            normal(10, 20) * 1e120,
            normal(10, 20) * 1e-200,
            np.zeros((4, 0)),
            np.ma.masked_greater(normal(10, 20), 1),
            counts(10, 3).astype(str),
        ],
    )
    def test_odd_input(self, y):
        assert_array_equal(compat.linkage(y, "ward"), scipy_linkage(y, "ward"))

    @pytest.mark.parametrize(
        "arguments",
        [
            (normal(5, 3), "Ward"),
            (normal(5, 3), ["ward"]),
            (normal(5, 3), "ward", "cosine"),
            (normal(1, 3), "ward"),
            (normal(2, 3, 4), "ward"),
            (normal(5, 20) * 1e200, "ward"),
            (with_cell(normal(5, 20), np.nan), "ward"),
            (with_cell(normal(5, 20), np.inf), "ward"),
            (with_cell(np.ones(6), np.nan), "ward"),
            (with_cell(np.ones(6), np.inf), "ward"),
            (np.ones(5), "ward"),
            ([], "ward"),
            (1.0, "ward"),
            ([[1, 2], [3]], "ward"),
            ([["a", "b"], ["c", "d"]], "ward"),
            ([[1, None], [3, 4]], "ward"),
            (scipy.sparse.csr_array(counts(5, 3)), "ward"),
        ],
    )
    def test_errors(self, arguments):
        assert_same_error(compat.linkage, scipy_linkage, *arguments)

    @pytest.mark.parametrize(
        ("y", "expected"),
        [
            (squareform(pdist(normal(20, 3))), [hierarchy.ClusterWarning]),
            (squareform(counts(10)), [hierarchy.ClusterWarning]),
            (-squareform(counts(10)), []),
            (np.triu(counts(5, 5), 1), []),
            (np.ones((5, 5)), []),
            (normal(5, 3) + 1j, [np.exceptions.ComplexWarning]),
        ],
    )
    def test_warnings(self, y, expected):
        seen = []
        for function in (compat.linkage, scipy_linkage):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                function(y, "ward")
            seen.append([(warning.category, str(warning.message)) for warning in caught])
        assert seen[0] == seen[1]
        assert [category for category, _ in seen[0]] == expected

    def test_too_little_memory_for_a_square(self, monkeypatch):
        monkeypatch.setattr("lbmfast._runtime.memory.fits_in_memory", lambda size: False)
        X = normal(30, 20)
        assert_array_equal(compat.linkage(X, "ward"), scipy_linkage(X, "ward"))


def with_singular_values(values, n, p):
    left, right = (np.linalg.qr(normal(size, len(values)))[0] for size in (n, p))
    return left * values @ right.T


def assert_triplet(A, triplet, bound):
    """Unit vectors, the top singular value, and both residuals within the bound."""
    A = np.asarray(A, float)
    u, s, v = (np.asarray(part, float).squeeze() for part in triplet)
    assert_allclose([np.linalg.norm(u), np.linalg.norm(v)], 1, rtol=bound)
    assert_allclose(s, np.linalg.norm(A, 2), rtol=bound)
    assert np.linalg.norm(A @ v / s - u) <= bound
    assert np.linalg.norm(u @ A / s - v) <= bound


MATRICES = {
    "noise": normal(200, 150),
    "wide": normal(60, 300),
    "signal": normal(131, 111) + 1,
    "rank one": np.outer(normal(130), normal(110)),
    "identity": np.eye(120),
    "few rows": normal(3, 500),
    "smallest": normal(2, 2),
    "fortran": np.asfortranarray(normal(90, 70)),
    "strided": normal(90, 140)[::-1, ::2],
    "offset": normal(90, 70) + 1e6,
    "counts": counts(90, 70),
    "constant": np.full((600, 60), 0.1),
    "repeated": with_singular_values([2, 2, 2, 1], 70, 60),
    "slow decay": with_singular_values(np.linspace(1, 0.5, 100), 120, 100),
    "huge": normal(70, 60) * 1e200,
    "tiny": normal(70, 60) * 1e-200,
    "thin and huge": normal(70, 5) * 1e200,
    "thin and small": normal(5, 70) * 1e-99,
    "thin and fortran": np.asfortranarray(normal(70, 5)),
}


@pytest.mark.usefixtures("without_scipy")
class TestTopTriplet:
    @pytest.mark.parametrize("tol", [0, 1e-6, 1e-4, 1e-3, 1e-2, 0.5])
    @pytest.mark.parametrize("name", MATRICES)
    def test_the_residual_meets_arpacks_bound(self, name, tol):
        A = MATRICES[name]
        assert_triplet(A, compat.svds(A, k=1, tol=tol), max(tol**2, 3e-14))

    @pytest.mark.parametrize("gap", [0, 1e-9, 1e-7, 1e-4, 0.9])
    def test_refinement_from_float32_ends_at_full_precision(self, gap):
        A = with_singular_values(np.r_[1, np.linspace(0, 1 - gap, 409)], 451, 410)
        assert_triplet(A, compat.svds(A, k=1), 3e-14)

    def test_float64_steps_take_over_where_refinement_fails(self, monkeypatch):
        monkeypatch.setattr("lbmfast._compat.triplet._RESTARTS", 1)
        A = normal(430, 410)
        assert_triplet(A, compat.svds(A, k=1), 3e-14)

    @pytest.mark.parametrize("shape", [(3, 9000), (9001, 35), (150, 700), (431, 409)])
    @pytest.mark.parametrize(
        ("offset", "scale"), [(0, 1), (0.5, 1), (1e4, 1), (0, 1e30), (1, 1e-30)]
    )
    def test_float32_meets_its_bound(self, shape, offset, scale):
        A = (scale * (normal(*shape) + offset)).astype(np.float32)
        assert_triplet(A, compat.svds(A, k=1), 1e-6)

    def test_a_top_value_that_barely_shows_in_the_start(self):
        A = np.diag(np.r_[np.ones(499), 1.0002])
        assert compat.svds(A, k=1, tol=1e-2)[1] == pytest.approx(1.0002, rel=1e-9)

    def test_threads_change_no_bit(self, monkeypatch):
        monkeypatch.setattr("lbmfast._data.matrix.rows_per_piece", lambda p: 101)
        A, results = normal(430, 410), []
        for cores in 1, 3:
            monkeypatch.setattr("lbmfast._compat.singular.usable_cores", lambda cores=cores: cores)
            results.append(np.concatenate(compat.svds(A, k=1), axis=None))
        assert_array_equal(*results)
        assert_triplet(A, np.split(results[0], [430, 431]), 3e-14)

    def test_close_singular_values_are_told_apart(self):
        A = with_singular_values(1 - 1e-7 * np.arange(60) ** 2, 90, 70)
        assert_triplet(A, compat.svds(A, k=1), 3e-14)

    @pytest.mark.parametrize("solver", ["arpack", "propack", "lobpcg"])
    @pytest.mark.parametrize("dtype", ["f8", "f4", ">f4", "f2", "i8", "u1"])
    @pytest.mark.parametrize("shape", [(70, 60), (60, 70), (40, 20), (20, 40)])
    def test_results_are_scipys_up_to_sign(self, shape, dtype, solver):
        A = counts(*shape, levels=9).astype(dtype)
        ours, theirs = compat.svds(A, 1, solver=solver), scipy_svds(A, 1, solver=solver, rng=0)
        sign = np.sign(np.vdot(ours[0], theirs[0]))
        error = 1e-5 if "f4" in dtype else 1e-13 if solver == "arpack" else 1e-7
        for mine, expected, factor in zip(ours, theirs, (sign, 1, sign), strict=True):
            assert_allclose(mine * factor, expected, rtol=error, atol=error, strict=True)

    @pytest.mark.parametrize("wanted", [True, False, "u", "vh", 0, np.True_])
    @pytest.mark.parametrize("shape", [(20, 10), (10, 20)])
    def test_forms_of_the_result(self, shape, wanted):
        def form(result):
            if isinstance(result, tuple):
                return [None if part is None else part.shape for part in result]
            return result.shape

        A, options = normal(*shape), {"k": 1, "return_singular_vectors": wanted}
        assert form(compat.svds(A, **options)) == form(scipy_svds(A, **options))

    @pytest.mark.parametrize(
        "options",
        [
            {"rng": 3},
            {"rng": np.random.default_rng(3)},
            {"random_state": 3},
            {"random_state": np.random.RandomState(3)},
            {"v0": np.ones(30), "ncv": 10, "maxiter": 1000},
            {"v0": np.ones(40), "solver": "PROPACK", "which": "lm", "maxiter": 100},
        ],
    )
    def test_steering_scipys_iteration_changes_nothing(self, options):
        A = normal(40, 30)
        for part, plain in zip(compat.svds(A, 1, **options), compat.svds(A, 1), strict=True):
            assert_array_equal(part, plain)
        assert_allclose(compat.svds(A, 1)[1], scipy_svds(A, 1, **options)[1], rtol=1e-12)

    def test_a_read_only_map(self, tmp_path):
        np.save(tmp_path / "A.npy", A := normal(60, 70))
        assert_triplet(A, compat.svds(np.load(tmp_path / "A.npy", mmap_mode="r"), 1), 3e-14)


class TestSvdsHandsOver:
    @staticmethod
    def assert_scipys(*args, **kwargs):
        ours, theirs = compat.svds(*args, **kwargs), scipy_svds(*args, **kwargs)
        for mine, expected in zip(ours, theirs, strict=True):
            assert_array_equal(mine, expected, strict=True)

    @pytest.mark.parametrize(
        ("A", "options"),
        [
            (normal(20, 10), {}),
            (normal(20, 10), {"k": 2}),
            (normal(20, 10), {"k": 1, "which": "SM"}),
            (normal(20, 10) + 1j, {"k": 1}),
            (scipy.sparse.csr_array(normal(20, 10)), {"k": 1}),
            (scipy.sparse.linalg.aslinearoperator(normal(20, 10)), {"k": 1}),
        ],
    )
    @pytest.mark.parametrize("seed", ["rng", "random_state"])
    def test_other_problems(self, A, options, seed):
        self.assert_scipys(A, **options, **{seed: 5})

    def test_a_seed_by_position(self):
        self.assert_scipys(normal(20, 10), 2, None, 0, "LM", None, None, True, "arpack", 5)

    def test_a_run_that_does_not_converge(self, monkeypatch):
        def give_up(*args):
            raise RuntimeError("Lanczos did not converge")

        monkeypatch.setattr("lbmfast._compat.singular.top_triplet", give_up)
        self.assert_scipys(normal(70, 60), 1, rng=5)

    @pytest.mark.parametrize(
        "options",
        [
            {"k": 0},
            {"k": 1.5},
            {"k": "1"},
            {"ncv": 1},
            {"ncv": 10},
            {"tol": -1},
            {"tol": np.nan},
            {"tol": np.inf},
            {"tol": None},
            {"which": "LA"},
            {"v0": np.ones(20)},
            {"v0": np.ones(10, int)},
            {"v0": np.zeros(10)},
            {"v0": np.ones(10), "solver": "propack"},
            {"maxiter": 0},
            {"return_singular_vectors": "v"},
            {"return_singular_vectors": None},
            {"solver": "lapack"},
            {"rng": "seed"},
            {"rng": -1},
            {"random_state": 2**32},
            {"rng": 1, "random_state": 1},
            {"seed": 1},
        ],
    )
    def test_errors_in_options(self, options):
        assert_same_error(compat.svds, scipy_svds, normal(20, 10), **{"k": 1, **options})

    @pytest.mark.parametrize(
        "A",
        [
            normal(1, 10),
            normal(10, 1),
            normal(0, 10),
            normal(3, 3, 3),
            normal(5, 4).tolist(),
            normal(5, 4) > 0,
            np.zeros((5, 4)),
            with_cell(normal(5, 4), np.nan),
            with_cell(normal(5, 4), np.inf),
        ],
    )
    def test_errors_in_the_matrix(self, A):
        assert_same_error(compat.svds, scipy_svds, A, 1, rng=0)
