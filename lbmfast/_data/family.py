"""Checking the ``family`` argument, and that the family allows a matrix's values."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.families import FAMILY_NAMES
from .._kernels.families._family import Family
from .._kernels.families._registry import FAMILIES, allows, infer_family
from .._runtime.messages import MatrixName, Message, Option
from .input import first_cell
from .matrix import Matrix
from .options import as_choice

# The family in which each column has a law of its own.
MIXED = "mixed"


def family_code(name: Any) -> int:
    return FAMILY_NAMES.index(as_choice(name, "family", FAMILY_NAMES))


def family_named(name: Any) -> Family:
    return FAMILIES[family_code(name)]


def family_of(matrix: Matrix, name: str | None) -> int:
    """The code of the named family, once it is known to allow the values, or the inferred one."""
    if name is None:
        return infer_family(matrix.summary)
    if name == MIXED:  # It allows any values, and its blocks are of standard scores.
        return family_code("gaussian")
    code, chosen = family_code(name), Option("family", name, "'")
    if allows(code, matrix.summary):
        return code
    low, high, integral, largest_total = FAMILIES[code].support
    if matrix.summary.total > largest_total and matrix.exponent >= 0:
        limit = f" is inaccurate on values that sum to over {largest_total:g}; use "
        raise ValueError(Message(chosen, limit, replace(chosen, value="gaussian")))
    # Values so large or small that they were rescaled are no counts, unless they are 0.
    high = 0 if matrix.exponent else high
    cell = first_cell(matrix, lambda x: (x < low) | (x > high) | (integral & (x > np.floor(x))))
    needs = f" needs {FAMILIES[code].values}, but "
    raise ValueError(Message(chosen, needs, MatrixName(), " has another value at ", cell))
