"""Cholesky factorization and triangular solves, as kernels.

BLAS and LAPACK round differently from one machine to the next, which would change a seed's actions.
These loops add in a fixed order. Each subtracts a multiple of one row from another, which compiles
to vector instructions without changing that order.

A *dense* matrix belongs to one lane: it is a flat array, row by row, of which only the upper
triangle is used. A *packed* matrix holds the lower triangle of every lane, with a row for each
entry.
"""

import math

from dag_env.compute.jit import Floats, kernel


@kernel
def packed_index(row: int, column: int) -> int:
    """Return where an entry with `column <= row` stands in a packed matrix."""
    return row * (row + 1) // 2 + column


@kernel
def cholesky(dense: Floats, size: int) -> None:
    """Replace a positive definite matrix A by the transpose of the L for which A = L L'."""
    for row in range(size):
        own = dense[row * size + row : (row + 1) * size]
        for earlier in range(row):
            other = dense[earlier * size + row : (earlier + 1) * size]
            _subtract_multiple(own, other[0], other)
        scale = 1.0 / math.sqrt(own[0])
        for column in range(len(own)):
            own[column] *= scale


@kernel
def solve_lower(dense: Floats, vector: Floats) -> None:
    """Replace v by the x for which L x = v, given what `cholesky` left."""
    size = len(vector)
    for row in range(size):
        own = dense[row * size + row : (row + 1) * size]
        vector[row] /= own[0]
        _subtract_multiple(vector[row + 1 :], vector[row], own[1:])


@kernel
def solve_upper(packed: Floats, vectors: Floats) -> None:
    """Replace each lane's v by the x for which L' x = v. `vectors` is (size, lanes)."""
    size, lanes = vectors.shape
    for row in range(size - 1, -1, -1):
        own, solved = packed[packed_index(row, 0) :], vectors[row]
        for lane in range(lanes):
            solved[lane] /= own[row, lane]
        for column in range(row):
            for lane in range(lanes):
                vectors[column, lane] -= own[column, lane] * solved[lane]


@kernel
def inverse_quadratic_form(packed: Floats, vectors: Floats, result: Floats) -> None:
    """Write each lane's v' (L L')^-1 v to `result`. `vectors` is (size, lanes), and is used up."""
    size, lanes = vectors.shape
    result[:] = 0.0
    for row in range(size):
        own, solved = packed[packed_index(row, 0) :], vectors[row]
        for column in range(row):
            for lane in range(lanes):
                solved[lane] -= own[column, lane] * vectors[column, lane]
        for lane in range(lanes):
            solved[lane] /= own[row, lane]
            result[lane] += solved[lane] * solved[lane]


@kernel
def _subtract_multiple(target: Floats, multiple: float, source: Floats) -> None:
    if multiple != 0.0:  # the cells of one table never occur together, so many entries are 0
        for index in range(len(target)):
            target[index] -= multiple * source[index]
