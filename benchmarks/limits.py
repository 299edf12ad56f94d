"""Print each kernel's distance from its limit: ``python -m benchmarks.limits``, on an idle machine.

A limit is the BLAS call that does the least that the kernel must do. The kernels are reached
through private names, since the public functions also check their input. Those are imported
late: asv imports this module too, on commits that may not have them.
"""

import argparse
import statistics
from functools import partial
from unittest import mock

import numpy as np
from scipy.linalg import blas
from threadpoolctl import threadpool_limits

import lbmfast as lbm

from .races import Race, draw, null_residual, seconds
from .tables import add_shapes, print_header, print_row, size

SHAPES = ((1200, 900), (3000, 2250))
ROUNDS, MATRICES, READS = 9, 5, 10


def repeated(call, times):
    return lambda: [call() for _ in range(times)]


def reads(gemv, A, times):
    """Products with a vector, from either side: a race takes whichever reads faster."""
    n, p = A.shape
    products = (
        partial(gemv, 1.0, A.T, np.ones(p, A.dtype), trans=1),
        partial(gemv, 1.0, A.T, np.ones(n, A.dtype)),
    )
    return [repeated(product, times) for product in products]


def ward(shape):
    A = draw("gaussian", shape).matrix
    grams = [
        partial(blas.dsyrk, 1.0, A.T, c=out, trans=1, lower=lower, overwrite_c=True)
        for out in [np.zeros((len(A), len(A)), order="F")]
        for lower in (False, True)
    ]
    return Race(partial(lbm.ward, A, workers=1), grams)


def block_moments(shape):
    from lbmfast._data.input import as_matrix
    from lbmfast._model.blocks import measure_blocks

    drawn = draw("gaussian", shape)
    labels = drawn.row_labels.astype(np.int64), drawn.column_labels.astype(np.int64)
    ours = partial(measure_blocks, as_matrix(drawn.matrix), labels)
    return Race(repeated(ours, READS), reads(blas.dgemv, drawn.matrix, READS), READS)


class Lanczos:
    """The search inside ``gof_test`` on one null residual, taken out to be timed."""

    def __init__(self, shape, seed):
        from lbmfast._kernels.spectrum.krylov import RAYLEIGH
        from lbmfast._model.solver import Solver

        self.Z = null_residual("gaussian", shape, seed)
        labels = [np.zeros(size, int) for size in shape]
        self.whole = partial(lbm.gof_test, self.Z, labels=labels, workers=1)
        search = Solver.top_eigenvalue
        with mock.patch.object(Solver, "top_eigenvalue", autospec=True, side_effect=search) as spy:
            self.whole()
        self.solver, self.blocks, self.goal = spy.call_args.args
        self.steps = sum(precision != RAYLEIGH for precision, _ in self.products())

    def search(self):
        return self.solver.top_eigenvalue(self.blocks, self.goal)

    def products(self):
        """The precision and the seconds of each product, from the same search led by Python."""
        from lbmfast._kernels.spectrum.search import Search

        multiply, seen = Search.multiply, []

        def timed(operator, space, step, precision):
            seen.append((precision, seconds(partial(multiply, operator, space, step, precision))))

        with mock.patch.object(Search, "multiply", timed):
            search = self.solver._search(self.blocks, self.solver.space, True)
            search.stepwise = True
            search.top_eigenvalue(self.goal)
        return seen

    def run(self, rounds):
        """Median seconds of a step, of a read of the float32 matrix, and of the whole call.

        A step includes its reorthogonalisation and its check, and not the closing float64 product.
        """
        singles = self.Z.astype(np.float32)
        race = Race(self.search, reads(blas.sgemv, singles, self.steps), self.steps)
        step, read = race.run(rounds)
        with threadpool_limits(1):
            closing = statistics.median(self.products()[-1][1] for _ in range(rounds))
            whole = statistics.median(seconds(self.whole) for _ in range(rounds))
        return step - closing / self.steps, read, whole


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_shapes(parser, SHAPES)

    def report(kernel, limit, shape, ours, least):
        times = (f"{1e3 * value:.3f}" for value in (ours, least))
        print_row(kernel, limit, size(shape), *times, f"{ours / least:.2f}")

    searches = []
    shapes = parser.parse_args().shapes
    print_header("Kernel", "Limit", "Shape", "Ours, ms", "Limit, ms", "Ours / limit", text=3)
    for shape in shapes:
        report("Ward, real data", "Gram product (`dsyrk`)", shape, *ward(shape).run(ROUNDS))
    for shape in shapes:
        cases = (Lanczos(shape, seed) for seed in range(MATRICES))
        steps, step, read, whole = np.transpose([(c.steps, *c.run(ROUNDS)) for c in cases])
        report("Lanczos step", "one float32 read (`sgemv`)", shape, *np.median([step, read], 1))
        searches.append((shape, steps, step * steps, whole))
    for shape in shapes:
        times = block_moments(shape).run(ROUNDS)
        report("Block moments", "one float64 read (`dgemv`)", shape, *times)

    print()
    print_header("Null residual", "Steps (range)", "`gof_test`, ms", "Share in steps")
    for shape, steps, stepping, whole in searches:
        counts = f"{np.median(steps):.0f} ({steps.min():.0f} to {steps.max():.0f})"
        share = np.median(stepping / whole)
        print_row(size(shape), counts, f"{1e3 * np.median(whole):.1f}", f"{share:.0%}")


if __name__ == "__main__":
    main()
