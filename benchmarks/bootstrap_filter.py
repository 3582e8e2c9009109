"""The bootstrap filter on the pound-dollar returns, under stochastic volatility.

`particles` needs NumPy 1, so PARTICLES_PYTHON names the interpreter of an environment that has it.
"""

import os
import subprocess
from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from peers import outside
from timing import Row, best_times, first_call

import ssm_zoo as sz
from ssm_zoo.statespace import AR, Family, Markov, Offset, StateSpace

MU, PHI, SIGMA = -0.9, 0.97, 0.17

PEER = f"""
import sys, numpy, particles
from particles import state_space_models as ssm
y = numpy.array(sys.stdin.readline().split(), float)
model = ssm.Bootstrap(ssm=ssm.StochVol(mu={MU}, rho={PHI}, sigma={SIGMA}), data=y)
for line in sys.stdin:
    run = particles.SMC(fk=model, N=int(line), resampling="systematic", ESSrmin=0.5, collect="off")
    run.run()
    print(run.logLt, flush=True)
"""


def free_form() -> Markov:
    first = dist.Normal(MU, SIGMA / np.sqrt(1 - PHI**2))
    return Markov(first, lambda x, t: dist.Normal(MU + PHI * (x - MU), SIGMA))


def components() -> sz.statespace.Component:
    return AR(jnp.array([PHI]), SIGMA) + Offset(MU)


@partial(jax.jit, static_argnums=(0, 1))
def estimate(states: Callable, count: int, y: jax.Array, key: jax.Array) -> jax.Array:
    law = Family(lambda x: dist.Normal(0.0, jnp.exp(x / 2)))
    laws = StateSpace(states(), law, len(y)).laws(y)
    return sz.particle.Filter(count).run(laws, y, key)[0].log_likelihood


def ask(peer: subprocess.Popen, count: int) -> float:
    print(count, file=peer.stdin, flush=True)
    return float(peer.stdout.readline())


def growing() -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)
    returns = outside("pound_dollar")["value"].to_numpy()
    y, peer = jnp.asarray(returns - returns.mean()), None
    if python := os.environ.get("PARTICLES_PYTHON"):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        peer = subprocess.Popen([python, "-c", PEER], **pipes)
        print(*y.tolist(), file=peer.stdin, flush=True)
    for count in (100, 1000, 10_000):
        works = {f"Bootstrap filter, {count:,} particles": free_form}
        works |= {"The same, written with components": components} if count == 1000 else {}
        for work, states in works.items():
            calls = {"ours": partial(estimate, states, count, y, jax.random.key(0))}
            cold = first_call(calls["ours"])
            if peer:
                calls["peer"] = partial(ask, peer, count)
                # An estimate's SD is near 20 over the root of the count.
                assert abs(calls["ours"]() - calls["peer"]()) < 4.5 * 30 / count**0.5
            best = best_times(calls, rounds=4, repeats=2)
            yield Row(work, best["ours"], *cold, "particles" if peer else "", best.get("peer"))


CASES = (growing,)
