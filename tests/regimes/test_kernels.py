"""The regime kernels against the enumeration of every path."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssm_zoo as sz

pytestmark = pytest.mark.usefixtures("float64")
STEPS = 5


def enumerated(transition, initial, logs, memory):
    """Each path's states and its joint density. The first regime has held since before."""
    count = len(initial)
    paths = np.array(list(itertools.product(range(count), repeat=STEPS)))
    earlier = [paths[:, np.maximum(np.arange(STEPS) - j, 0)] for j in range(memory + 1)]
    states = np.ravel_multi_index(earlier, [count] * (memory + 1))
    matrices, later = jnp.broadcast_to(transition, (STEPS, count, count)), np.arange(1, STEPS)
    prior = initial[paths[:, 0]] * matrices[later, paths[:, :-1], paths[:, 1:]].prod(axis=1)
    return states, prior * jnp.exp(logs[np.arange(STEPS), states].sum(axis=1))


@pytest.mark.parametrize(("count", "memory", "varying"), [(3, 0, False), (2, 2, True)])
def test_the_likelihood_its_gradient_the_smoother_and_draws(count, memory, varying):
    rng = np.random.default_rng(0)
    transition = rng.dirichlet(np.ones(count), (STEPS, count) if varying else count)
    inputs = (
        transition,
        rng.dirichlet(np.ones(count)),
        rng.normal(size=(STEPS, count ** (memory + 1))),
    )

    def ours(transition, initial, logs):
        return sz.regimes.log_likelihood(sz.regimes.chain(transition, initial, memory), logs)

    def theirs(*inputs):
        return jnp.log(enumerated(*inputs, memory)[1].sum())

    found, expected = (jax.jit(jax.value_and_grad(f, (0, 1, 2)))(*inputs) for f in (ours, theirs))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), found, expected)
    chain = sz.regimes.chain(*inputs[:2], memory)
    np.testing.assert_allclose(sz.regimes.smooth(chain, inputs[2]), expected[1][2], atol=1e-12)
    states, weights = enumerated(*inputs, memory)
    keys = jax.random.split(jax.random.key(0), 20_000)
    draws = np.asarray(jax.vmap(lambda key: sz.regimes.draw_path(key, chain, inputs[2]))(keys))
    shares, exact = (draws[:, None] == states).all(axis=2).mean(axis=0), weights / weights.sum()
    assert np.all(np.abs(shares - exact) <= 4.5 * np.sqrt(exact / len(keys)) + 2 / len(keys))


def test_a_state_that_cannot_be_reached_hides_no_other():
    chain = sz.regimes.chain(np.eye(2), [1.0, 0.0])
    logs = np.array([[-2000.0, 0.0], [-1.0, 5.0]])
    assert sz.regimes.log_likelihood(chain, logs) == pytest.approx(-2001)
    assert sz.regimes.log_likelihood(chain, np.array([[-np.inf, 0], [0, 0]])) == -np.inf


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="transition must be"):
        sz.regimes.chain(np.ones((2, 3)))
    with pytest.raises(ValueError, match=r"must be \(steps, 2\)"):
        sz.regimes.smooth(sz.regimes.chain(np.full((2, 2), 0.5)), np.zeros((4, 3)))
