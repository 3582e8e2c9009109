"""A chain that is caught in a mode of no weight starts again from the best one."""

from dataclasses import dataclass

import numpy as np
import pytest

import ssm_zoo as sz
from ssm_zoo.inference.fitting import bound
from ssm_zoo.inference.mcmc import driver
from ssm_zoo.inference.mcmc.collapsed_gibbs import sample_with
from ssm_zoo.inference.mcmc.shocks.records import listed
from ssm_zoo.inference.target import Target


@dataclass(frozen=True)
class Stuck:
    """Each chain stays at its own log density and number of shocks."""

    modes: tuple[tuple[float, float], ...]

    def schedule(self, warmup, iterations):
        return np.zeros(iterations)

    def start(self, target, chain):
        return np.array(self.modes[chain])

    def step(self, target, state, key, plan):
        return state, state

    def pack(self, records, first):
        none = np.zeros((len(records), 1, 3))
        stats = {"lp": records[:, 0], "n_shocks": records[:, 1]}
        return {}, stats, listed(none > 0, none, none, first)


@pytest.mark.parametrize("in_threads", [True, False])
def test_only_a_chain_that_its_shocks_do_not_excuse_is_restarted(monkeypatch, in_threads):
    monkeypatch.setattr(driver, "on_one_cpu", lambda: in_threads)
    program = bound(sz.models.local_level, sz.data.as_series(np.arange(9.0)), None, None)
    sampler = Stuck(((-10.0, 2.0), (-500.0, 3.0), (0.0, 2.0), (-100.0, 50.0)))
    posterior = sample_with(sampler, Target(program, 0.0, 1.0, 0.0), 0, False, 4, 10, 30)
    assert posterior.shape == (4, 30)
    assert posterior.stats["lp"].mean(axis=1).tolist() == [-10, 0, 0, -100]
