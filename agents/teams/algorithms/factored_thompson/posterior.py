"""Bayesian linear regression of the reward on the cells that a joint action selects.

The names are those of the docs. The features phi are a 1 for the selected cell of each table
and a constant 1, and the target is y = reward - 1/2. With the prior precision P and the noise
variance s2, the posterior has the precision A = G / s2 + P = L L' and the mean mu = A^-1 b / s2.

A *posterior* is an array of shape (rows, lanes): the scalar rows below, then the arrays that
`posterior_arrays` returns. All zeros is the posterior before any round.

The linear algebra is written out, because BLAS and LAPACK round differently from one machine to the
next, which would change a seed's actions. Each loop subtracts a multiple of one row from another,
which compiles to vector instructions and adds in a fixed order. A *dense* matrix belongs to one
lane: it is a flat array, row by row, of which only the upper triangle is used. A *packed* matrix
holds the lower triangle of every lane, with a row for each entry.
"""

import math

from agents.teams.algorithms.factored_thompson.model import FEATURES, TABLES, selected_cell
from dag_env.compute.jit import Floats, kernel

ROUNDS = 0  # n
REFRESHES = 1  # how often L and mu have been computed
SQUARES = 2  # q = sum y**2
NOISE = 3  # s2, for the next refresh
_ARRAYS = 4

_PRIOR_VARIANCE = 0.25  # of the constant, of the sum of a joint action's cells, and of the noise
# Without noise s2 falls as 1 / n, and G / s2 would drown the prior in rounding after some 10**8
# rounds. This floor on s2 / n prevents that. It cannot take effect in the first million rounds.
_LEAST_NOISE_PER_ROUND = 1e-13


def posterior_rows(features: int) -> int:
    """Return the number of rows in a posterior."""
    return _ARRAYS + 2 * features + features * (features + 1)


@kernel
def posterior_arrays(posterior: Floats, model: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return b = sum y phi, the mean mu, and the packed matrices G = sum phi phi' and L."""
    size = int(model[FEATURES])
    vectors, matrices = posterior[_ARRAYS:], posterior[_ARRAYS + 2 * size :]
    entries = packed_index(size, 0)
    return vectors[:size], vectors[size : 2 * size], matrices[:entries], matrices[entries:]


@kernel
def select_features(model: Floats, joint: Floats, selected: Floats) -> None:
    """List the features that are 1 for a joint action: a cell of each table, then the constant."""
    tables = int(model[TABLES])
    for table in range(tables):
        selected[table] = selected_cell(model, table, joint)
    selected[tables] = model[FEATURES] - 1.0


@kernel
def add_rounds(posterior: Floats, model: Floats, lane: int, selected: Floats, held: Floats) -> None:
    """Learn from some rounds in which a lane played one joint action.

    Args:
        posterior: Is updated, except for L and mu.
        model: The model's layout.
        lane: The lane.
        selected: The joint action's features, as `select_features` lists them.
        held: The number of rounds, and the sums of y and of y**2 over them.
    """
    targets, _, gram, _ = posterior_arrays(posterior, model)
    rounds = held[0]
    for later in range(int(model[TABLES]) + 1):
        row = int(selected[later])
        targets[row, lane] += held[1]
        for earlier in range(later + 1):
            gram[packed_index(row, int(selected[earlier])), lane] += rounds
    posterior[SQUARES, lane] += held[2]
    posterior[ROUNDS, lane] += rounds


@kernel
def _prior_precision(model: Floats, feature: int) -> float:
    is_constant = feature == int(model[FEATURES]) - 1
    return (1.0 if is_constant else model[TABLES]) / _PRIOR_VARIANCE


@kernel
def refresh(posterior: Floats, model: Floats, lane: int, scratch: Floats) -> float:
    """Compute a lane's L and mu, and then the noise variance for its next refresh.

    `scratch` is a flat array of at least `features * (features + 1)` floats.

    Returns:
        The noise variance with which they were computed.
    """
    size = int(model[FEATURES])
    targets, mean, gram, factor = posterior_arrays(posterior, model)
    vector, dense = scratch[:size], scratch[size:]
    noise = posterior[NOISE, lane] if posterior[REFRESHES, lane] else _PRIOR_VARIANCE

    precision = 1.0 / noise
    for row in range(size):
        for column in range(row + 1):
            dense[column * size + row] = gram[packed_index(row, column), lane] * precision
        dense[row * size + row] += _prior_precision(model, row)
    cholesky(dense, size)
    for row in range(size):
        for column in range(row + 1):
            factor[packed_index(row, column), lane] = dense[column * size + row]
        vector[row] = targets[row, lane] * precision
    solve_lower(dense, vector)
    for row in range(size):
        mean[row, lane] = vector[row]
    solve_upper(factor[:, lane : lane + 1], mean[:, lane : lane + 1])

    # This is q - 2 mu'b + mu'G mu, because G mu = b - s2 P mu.
    residual, rounds = posterior[SQUARES, lane], posterior[ROUNDS, lane]
    for row in range(size):
        shrinkage = noise * _prior_precision(model, row) * mean[row, lane]
        residual -= mean[row, lane] * (targets[row, lane] + shrinkage)
    freedom = rounds - _effective_dimension(dense, vector, model) + 1.0
    estimate = (max(residual, 0.0) + _PRIOR_VARIANCE) / freedom
    posterior[NOISE, lane] = max(estimate, rounds * _LEAST_NOISE_PER_ROUND)
    posterior[REFRESHES, lane] += 1.0
    return noise


@kernel
def _effective_dimension(dense: Floats, vector: Floats, model: Floats) -> float:
    """Return d - trace(P A^-1). A diagonal entry of A^-1 is the squared norm of L^-1 e."""
    dimension = model[FEATURES]
    for feature in range(len(vector)):
        vector[:] = 0.0
        vector[feature] = 1.0
        solve_lower(dense, vector)
        variance = 0.0
        for row in range(feature, len(vector)):
            variance += vector[row] * vector[row]
        dimension -= _prior_precision(model, feature) * variance
    return dimension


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
