"""The bootstrap filter beside that of `particles`, on the pound-dollar returns.

    python benchmarks/bootstrap_filter.py PYTHON [FILE]

`particles` needs NumPy 1, so PYTHON is the interpreter of an environment that has it. FILE holds
returns in per cent; by default they are the bundled ones.
"""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from timing import best_times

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


def compare(y: np.ndarray, count: int, peer: subprocess.Popen) -> None:
    def theirs() -> float:
        print(count, file=peer.stdin, flush=True)
        return float(peer.stdout.readline())

    calls = {"particles": theirs}
    for states in (free_form, components):

        @jax.jit
        def ours(y: jax.Array, key: jax.Array, states=states) -> jax.Array:  # noqa: ANN001
            law = Family(lambda x: dist.Normal(0.0, jnp.exp(x / 2)))
            laws = StateSpace(states(), law, len(y)).laws(y)
            return sz.particle.Filter(count).run(laws, y, key)[0].log_likelihood

        calls[states.__name__] = lambda ours=ours, key=jax.random.key(0): ours(y, key)  # noqa: B008
    best = best_times(calls, rounds=5, repeats=2)
    for name, call in calls.items():
        print(
            f"{count:>6} particles, {name:<10} log-likelihood {call():8.1f}, "
            f"{1e9 * best[name] / count / len(y):6.1f} ns a particle-step, "
            f"ratio {best['particles'] / best[name]:.1f}"
        )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    series = pd.read_csv(sys.argv[2])["value"] if sys.argv[2:] else sz.datasets.load("pound_dollar")
    returns = (series - series.mean()).dropna().to_numpy()
    command = [sys.argv[1], "-c", PEER]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        print(*returns, file=peer.stdin, flush=True)
        for count in (100, 1000, 10_000):
            compare(returns, count, peer)
