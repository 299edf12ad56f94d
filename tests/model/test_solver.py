import numpy as np
import pytest
from scipy import sparse

import lbmfast as lbm
from lbmfast._data.input import as_matrix
from lbmfast._kernels.spectrum import lanczos, search
from lbmfast._kernels.spectrum.stopping import SCORE_RESIDUAL, Goal
from lbmfast._kernels.storage import dense
from lbmfast._model import solver
from lbmfast._model.blocks import Blocks
from lbmfast._runtime.threads import ThreadPool
from tests import oracles
from tests.matrices import FAMILIES, planted


def assert_accurate(Z):
    n, p = Z.shape
    exact = np.linalg.svd(Z, compute_uv=False)[0]
    b_over_a = (n**-0.5 + p**-0.5) ** (1 / 3) / (n**0.5 + p**0.5)
    exact = pytest.approx(exact, rel=0.5e-6 * b_over_a, abs=0)
    assert lbm.top_singular_value(Z) == exact
    # The search that tests use, which that call may have done without.
    assert solver.top_singular_value(as_matrix(Z), 1e-6 * b_over_a, ThreadPool()) == exact


def with_spectrum(values, n, seed=0):
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.normal(size=(m, len(values))))[0] for m in (n, len(values)))
    return U * values @ V.T


def test_noise_of_every_small_shape():
    rng = np.random.default_rng(0)
    for n in (1, 2, 3, 5, 16, 17, 70):
        for p in (1, 2, 3, 15, 16, 33, 200, 1301):
            assert_accurate(rng.normal(size=(n, p)))
            assert_accurate(rng.integers(-2, 3, size=(n, p)))


@pytest.mark.parametrize("seed", range(8))
def test_null_residuals(seed):
    assert_accurate(np.random.default_rng(seed).normal(size=(200, 150)))


@pytest.mark.parametrize("gap", [0, 1e-9, 1e-5, 1e-3])
def test_top_values_that_are_repeated_or_nearly_so(gap):
    for seed in range(5):
        assert_accurate(
            with_spectrum(np.r_[1, 1 - gap, 1 - gap, np.linspace(0, 0.99, 77)], 100, seed)
        )


@pytest.mark.parametrize(
    "Z",
    [
        np.zeros((20, 30)),
        np.eye(40),
        np.ones((30, 20)),
        np.outer(np.arange(30), np.tile([1, -1], 10)),  # Orthogonal to the vector of ones.
        np.diag(np.r_[np.ones(299), 1.001]),
        np.diag(np.linspace(0, 1, 300)),
        2 * np.eye(400) - np.eye(400, k=1) - np.eye(400, k=-1),  # Needs restarts.
    ],
    ids=range(7),
)
def test_structured_matrices(Z):
    assert_accurate(Z)
    assert lbm.top_singular_value(sparse.csr_array(Z)) == pytest.approx(np.linalg.norm(Z, 2), 1e-8)


@pytest.mark.parametrize(
    ("scale", "offset"), [(1e-300, 0), (1e-60, 0), (1e60, 0), (1e300, 0), (1, 1e9)]
)
def test_any_scale(scale, offset):
    assert_accurate(np.random.default_rng(1).normal(size=(50, 40)) * scale + offset)


@pytest.mark.parametrize("value", [1e-120, 1e-45, 1e13, 1e30, 1e60, 1e120])
@pytest.mark.parametrize("shape", [(20, 90), (300, 300)])
def test_a_constant_of_any_size(value, shape):
    assert_accurate(np.full(shape, value))
    assert_accurate(np.full(shape, value) + np.eye(*shape) * (value > 1))


def test_threads_do_not_change_a_bit_of_a_large_matrix():
    Z = np.random.default_rng(2).normal(size=(4400, 500))
    (value,) = {lbm.top_singular_value(Z, workers=workers) for workers in (1, 1, 2, 3)}
    exact = pytest.approx(np.linalg.eigvalsh(Z.T @ Z)[-1], rel=1e-9)
    assert value**2 == exact
    with ThreadPool(3) as pool:
        (value,) = {solver.top_singular_value(as_matrix(Z), 1e-9, x) for x in (pool, pool.alone())}
    assert value**2 == exact


@pytest.mark.parametrize("gap", [1e-7, 1e-6, 1e-5, 1e-4])
def test_a_near_tie_of_two_is_resolved(gap):
    for seed in range(40):
        assert_accurate(with_spectrum(np.r_[1, 1 - gap, np.linspace(0, 0.99, 78)], 100, seed))


def test_a_spectrum_too_dense_for_restarts():
    Z = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(1000, 1000))
    assert lbm.top_singular_value(Z) == pytest.approx(2 + 2 * np.cos(np.pi / 1001), rel=1e-9)


def test_the_vectors_are_those_of_the_search_that_converged():
    """This spectrum needs a longer basis than the first, whose vectors must not be returned."""
    Z = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(1000, 1000))
    matrix, goal = as_matrix(Z), Goal(1e-10, 0.0, 0.0, np.inf, residual=0.0)
    blocks = Blocks(matrix, np.full((1, 1, 4), 1e6), solver.scaling_by(1.0, *Z.shape))
    search = solver.Solver(matrix, ThreadPool())
    eigenvalue = search.top_eigenvalue(blocks, goal)
    s, (u, v) = np.sqrt(eigenvalue), search.vectors(eigenvalue)
    assert np.linalg.norm(Z @ v - s * u) < 1e-12
    assert np.linalg.norm(Z.T @ u - s * v) < 1e-9


@pytest.mark.parametrize(("n", "power"), [(30, 4), (70, 3)])
def test_few_rows_and_a_spectrum_dense_at_its_top(n, power):
    for seed in range(10):
        assert_accurate(with_spectrum(1 - np.linspace(0, 1, n) ** power, 200, seed).T)


@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
@pytest.mark.parametrize("shape", [(2, 262_144), (8, 200_000), (262_144, 2)])
@pytest.mark.parametrize(("levels", "step"), [(2, 1), (5, 1), (3, 0.5)])
def test_long_sums_of_few_distinct_values(shape, levels, step):
    """Their rounding errors do not cancel."""
    A = np.random.default_rng(4).integers(levels, size=shape) * step
    found = lbm.gof_test(A, labels=[np.zeros(size, int) for size in shape]).statistic
    assert found == pytest.approx(oracles.statistic_of((A - A.mean()) / A.std()), 1e-6, 1e-6)


def test_says_so_when_it_does_not_converge(monkeypatch):
    monkeypatch.setattr("lbmfast._model.top_value._FEW_CELLS", 0)
    lbm.top_singular_value(np.eye(2))  # Compiled before the limit changes.
    monkeypatch.setattr(search, "SMALL", 100)
    monkeypatch.setattr(lanczos, "_MAX_CYCLES", 0)
    with pytest.raises(RuntimeError, match="did not converge"):
        lbm.top_singular_value(np.random.default_rng(3).normal(size=(60, 30)))
    with pytest.raises(RuntimeError, match=r"Z\[0\]: Lanczos did not converge"):
        lbm.top_singular_value(np.random.default_rng(3).normal(size=(2, 60, 30)))


@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
@pytest.mark.parametrize("noise", [1, 0.13, 0.1, 1e-3, 1e-6, 1e-9])
def test_noise_far_below_the_block_means(noise):
    rng = np.random.default_rng(4)
    rows, columns = np.arange(120) % 3, np.arange(90) % 2
    A = (rows[:, None] - 2 * columns) + noise * rng.normal(size=(120, 90))
    expected = oracles.statistic(A, rows, columns)
    assert lbm.gof_test(A, labels=(rows, columns)).statistic == pytest.approx(expected, 1e-6, 1e-6)


def twins(rng, flips):
    """Two copies of one matrix on the diagonal, which tie but for so many changed cells."""
    A = np.kron(np.eye(2), rng.integers(-9, 10, (190, 140)))
    A[rng.integers(190, size=flips), rng.integers(140, size=flips)] += 1
    return A


SMALL_INTEGERS = {
    "mostly zeros": lambda rng: rng.random((330, 250)) < 0.02,
    "one busy column": lambda rng: rng.poisson(np.r_[40, np.full(249, 0.3)], (330, 250)),
    "blocks": lambda rng: lbm.reference_model("poisson").sample((330, 250), rng=rng).matrix,
    "low rank": lambda rng: rng.integers(3, size=(330, 2)) @ rng.integers(3, size=(2, 250)),
    "wide": lambda rng: rng.integers(256, size=(40, 1700)),
    "tie": lambda rng: twins(rng, 0),
    "near tie": lambda rng: twins(rng, 1),
    "close": lambda rng: twins(rng, 30),
}


@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
@pytest.mark.parametrize("name", SMALL_INTEGERS)
def test_the_statistic_and_the_scores_of_small_integers(name):
    for seed in range(3):
        A = SMALL_INTEGERS[name](np.random.default_rng(seed)).astype(float)
        labels = np.zeros(len(A), int), np.zeros(A.shape[1], int)
        Z, result = oracles.residual(A, *labels), lbm.gof_test(A, labels=labels)
        exact, v = np.linalg.norm(Z, 2) ** 2, result.column_scores
        assert result.statistic == pytest.approx(oracles.statistic_of(Z), rel=1e-6, abs=1e-6)
        assert np.linalg.norm(Z.T @ (Z @ v) / exact - v) <= SCORE_RESIDUAL


@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
def test_the_scores_of_a_wide_matrix_stay_out_of_its_null_space():
    """The eigenvalue 0 converges within a few steps, and then rounding lets its vectors back in."""
    for seed in range(30):
        A = np.random.default_rng(seed).normal(size=(40, 1700))
        result = lbm.gof_test(A, labels=(np.zeros(40, int), np.zeros(1700, int)))
        Z, v = (A - A.mean()) / A.std(), result.column_scores
        assert np.linalg.norm(Z.T @ (Z @ v) / result.eigenvalue - v) <= 2 * SCORE_RESIDUAL


def assert_eigenpair_matches_the_oracle(A, rows, columns):
    Z, result = oracles.residual(A, rows, columns), lbm.gof_test(A, labels=(rows, columns))
    assert result.statistic == pytest.approx(oracles.statistic_of(Z), 1e-7, 1e-7)
    scores = result.column_scores
    assert np.linalg.norm(Z.T @ (Z @ scores) / result.eigenvalue - scores) < 5e-6


@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
class TestEveryStorage:
    @pytest.mark.parametrize("family", FAMILIES)
    @pytest.mark.parametrize("p", [16, 17, 32, 33, 64, 65, 512, 513, 4096, 4097])
    def test_row_lengths_around_each_change_of_loop(self, family, p):
        assert_eigenpair_matches_the_oracle(*planted(family, (45, p)))

    @pytest.mark.parametrize("family", FAMILIES)
    @pytest.mark.parametrize("H", [15, 16, 17, 90])
    def test_many_column_clusters(self, family, H):
        A, rows, _ = planted(family, (150, 90))
        assert_eigenpair_matches_the_oracle(A, rows, np.arange(90) % H)

    @pytest.mark.parametrize("shape", [(1027, 512), (410, 1283), (17_001, 31)])
    @pytest.mark.parametrize(("scale", "offset"), [(1, 0), (-1e-80, 0), (1e80, 1e82)])
    def test_large_real_matrices(self, shape, scale, offset):
        A, rows, columns = planted("gaussian", shape)
        A = A * scale + offset
        assert_eigenpair_matches_the_oracle(A, rows, columns)

    @pytest.mark.parametrize("change", [lambda A: A + 1e6, lambda A: np.exp(8 * A)])
    def test_far_offsets_and_long_tails_are_resolved(self, change):
        A, rows, columns = planted("gaussian", (1027, 512))
        assert as_matrix(change(A)).storage.kind == dense.FLOAT32
        expected = oracles.statistic(change(A), rows, columns)
        found = lbm.gof_test(change(A), labels=(rows, columns)).statistic
        assert found == pytest.approx(expected, 1e-6, 1e-6)

    def test_a_quiet_block_at_the_mean_is_not_rounded_away(self):
        A, rows = np.random.default_rng(5).normal(size=(1028, 512)), np.arange(1028) % 2
        A[::2] -= A[::2].mean()
        A[1::2] *= 1e-7
        assert_eigenpair_matches_the_oracle(A, rows, np.zeros(512, int))

    def test_two_values_that_are_not_integers(self):
        Z = np.random.default_rng(6).choice([-0.5, 0.5], (512, 512))
        assert_accurate(np.r_[Z, -Z])
