"""The file reader. Files go to the current folder, which asv makes and removes."""

from functools import partial

import numpy as np
from scipy import io, sparse

import lbmfast as lbm

from ..races import draw
from .base import LARGE, Job, cases, measured_in, shapes, warm


def write_matrix(kind, shape):
    """Write a file, and return its name and its values."""
    path, A = f"matrix.{kind}", draw("gaussian" if kind == "csv" else "poisson", shape).matrix
    A = A.round(5)
    if kind == "mtx":
        io.mmwrite(path, sparse.coo_array(A))
    else:
        header = ",".join(f"c{j}" for j in range(shape[1]))
        np.savetxt(path, A, "%.7g", ",", header=header, comments="")
    return path, A


class ReadMatrix(Job):
    params = shapes(LARGE), cases("csv", "mtx")
    param_names = "shape", "format"

    @warm
    def setup(self, shape, kind):
        path, self.A = write_matrix(kind, shape)
        return partial(lbm.read_matrix, path)

    @measured_in("cells")
    def track_wrong_cells(self, shape, kind):
        values = self.result.values
        values = values.toarray() if sparse.issparse(values) else values
        return int(np.count_nonzero(values != self.A))
