import numpy as np
import pytest
from scipy import sparse

from lbmfast._data.input import as_matrix
from lbmfast._kernels.spectrum import krylov, lanczos, residual
from lbmfast._kernels.spectrum.row_products import allocate_row_buffers
from lbmfast._kernels.spectrum.sparse_residual import stored_excess
from lbmfast._model.blocks import measure_blocks
from lbmfast._model.solver import Solver
from lbmfast._runtime.threads import ThreadPool
from tests import oracles

GOAL = lanczos.Goal(1e-8, 0.0, 0.0, np.inf)
KINDS = ["binary", "counts", "real", "missing"]


def example(kind, shape):
    """A matrix and its labels. One block is constant."""
    rng = np.random.default_rng(0)
    labels = rng.permutation(shape[0]) % 3, rng.permutation(shape[1]) % 2
    A = rng.poisson(1.0 + labels[0][:, None] * labels[1]).astype(float)
    A = {"binary": np.minimum(A, 1), "counts": A}.get(kind, A + rng.normal(size=shape))
    A[np.ix_(labels[0] == 2, labels[1] == 0)] = 1
    if kind == "missing":
        A[rng.random(shape) < 0.1] = np.nan
    return A, labels


def blocks_of(A, labels):
    return measure_blocks(as_matrix(A, nan_policy="omit"), labels)


def write_out(A, model, out):
    residual.write_residual(A, model, (0, len(A)), allocate_row_buffers(A.shape[1]).doubles, out)


def operator_of(blocks):
    cells = blocks.matrix.cells(ThreadPool())
    errors = residual.rounding_errors(cells.storage, blocks.moments, blocks.standardizer)
    buffers = allocate_row_buffers(cells.values.shape[1])
    return residual.DenseResidual(cells, blocks.standardizer, buffers, *errors)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(41, 16), (30, 75)])
class TestAgainstTheOracle:
    def test_writing_out(self, kind, shape):
        (A, labels), out = example(kind, shape), np.empty(shape)
        write_out(A, blocks_of(A, labels).standardizer, out)
        np.testing.assert_allclose(out, oracles.residual(A, *labels), atol=1e-8)

    def test_the_top_triplet(self, kind, shape):
        A, labels = example(kind, shape)
        Z, space = oracles.residual(A, *labels), krylov.allocate_krylov(*shape)
        value = lanczos.top_eigenvalue(operator_of(blocks_of(A, labels)), space, GOAL)
        assert value == pytest.approx(np.linalg.norm(Z, 2) ** 2, rel=1e-8)
        np.testing.assert_allclose(space.left, Z @ space.basis[0, : shape[1]], atol=1e-8)

    def test_the_fourth_cumulant(self, kind, shape):
        A, labels = example(kind, shape)
        Z = oracles.residual(A, *labels)
        variances = oracles.sinkhorn(~np.isnan(A)) * (Z != 0)
        expected = np.sum(Z**4 - 3 * variances**2)
        model, strips = blocks_of(A, labels).standardizer, allocate_row_buffers(shape[1]).doubles
        found = residual.dense_excess(A, model, (0, len(A)), strips)
        assert found == pytest.approx(expected, rel=1e-7)
        stored = blocks_of(sparse.csr_array(A + 100), labels)
        found = stored_excess(stored.matrix.sparse, stored.standardizer, np.zeros((3, 2)))
        assert found == pytest.approx(expected, rel=1e-7)


def test_what_rounding_took_from_the_means_is_written_out_too():
    (A, labels), out = example("counts", (40, 30)), np.empty((40, 30))
    write_out(A + 2.0**52, blocks_of(A + 2.0**52, labels).standardizer, out)
    np.testing.assert_allclose(out, oracles.residual(A, *labels), atol=1e-12)


@pytest.mark.parametrize("kind", ["counts", "real"])
def test_compiled_code_and_threads_give_the_same_bits(kind):
    blocks = blocks_of(*example(kind, (4300, 500)))
    space = krylov.allocate_krylov(4300, 500)
    assert len(space.shares) > 1
    with ThreadPool(2) as pool:
        solver = Solver(blocks.matrix, pool)
        threaded = solver.top_eigenvalue(blocks, GOAL)
    assert lanczos.top_eigenvalue(operator_of(blocks), space, GOAL) == threaded
    assert np.array_equal(space.left, solver.space.left)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-9])
def test_the_rayleigh_quotient_reads_the_copy_only_within_the_tolerance(tolerance):
    """Float32 rounds all the cells of one value alike, so here its errors add up."""
    rng, labels = np.random.default_rng(1), (np.zeros(450, int), np.zeros(300, int))
    A = 0.1 * np.outer(rng.choice([-1, 1], 450), rng.choice([-1, 1], 300))
    space, goal = krylov.allocate_krylov(*A.shape), GOAL._replace(tolerance=tolerance)
    value = lanczos.top_eigenvalue(operator_of(blocks_of(A, labels)), space, goal)
    exact = np.linalg.norm(oracles.residual(A, *labels), 2) ** 2
    assert value == pytest.approx(exact, rel=tolerance)


@pytest.mark.parametrize("kind", ["counts", "real"])
def test_the_bound_on_the_narrow_copy_holds(kind):
    A, labels = example(kind, (90, 70))
    operator = operator_of(blocks_of(A, labels))
    cells, storage = operator.cells, operator.cells.storage
    copy = (cells.uint8 if kind == "counts" else cells.float32)[:, :70].astype(float)
    held, Z = np.empty_like(A), np.empty_like(A)
    write_out(copy / storage.scale + storage.offset, operator.standardizer, held)
    write_out(A, operator.standardizer, Z)
    assert np.linalg.norm(held - Z) <= operator.float32_error < 1e-6 * np.linalg.norm(Z)
