import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

from ssm_zoo.kalman import operators as op

pytestmark = pytest.mark.usefixtures("float64")
BIG = np.random.default_rng(0).normal(size=(40, 40))
CASES = [
    (op.Identity(2), np.eye(2)),
    (op.Matrix(BIG[:3, :2]), BIG[:3, :2]),
    (op.Matrix(BIG), BIG),
    (op.Selection((2, 0), 4), np.eye(4)[:, [2, 0]]),
    (op.Slope(), [[1, 1], [0, 1]]),
    (op.Slope(0.8), [[1, 1], [0, 0.8]]),
    (op.SeasonalSum(1), [[-1]]),
    (op.SeasonalSum(3), [[-1, -1, -1], [1, 0, 0], [0, 1, 0]]),
    (op.Rotations(np.array([0.6]), np.array([0.8])), [[0.6, 0.8], [-0.8, 0.6]]),
    (op.Companion(np.array([0.5, 0.2])), [[0.5, 1], [0.2, 0]]),
    (
        op.Integrated(op.Companion(np.array([0.5])), (2.0, -1.0)),
        [[0.5, 0, 0], [1, 2, -1], [0, 1, 0]],
    ),
    (op.Gated(op.Slope(), 0.0), np.eye(2)),
    (op.Gated(op.Slope(), 1.0), [[1, 1], [0, 1]]),
    (
        op.block_diagonal([op.Slope(), op.Matrix(BIG[:3, :2])]),
        block_diag([[1, 1], [0, 1]], BIG[:3, :2]),
    ),
    (op.block_diagonal([op.Selection((1,), 2), op.Selection((0,), 3)]), np.eye(5)[:, [1, 2]]),
]


@pytest.mark.parametrize(("operator", "matrix"), CASES)
def test_an_operator_acts_as_its_matrix(operator, matrix):
    matrix = np.array(matrix, float)
    rows, columns = matrix.shape
    assert operator.shape == matrix.shape
    np.testing.assert_allclose(operator.dense(), matrix)
    np.testing.assert_allclose(operator.apply_transpose(jnp.eye(rows)), matrix.T)
    vector = jnp.arange(1.0, columns + 1)
    np.testing.assert_allclose(operator.apply(vector), matrix @ vector)
    np.testing.assert_allclose(operator.spread(vector), matrix @ np.diag(vector) @ matrix.T)
