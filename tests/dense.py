"""A system written out as one multivariate normal: the oracle for the recursions."""

import numpy as np
from scipy.linalg import block_diag

from ssm_zoo.kalman.system import by_step


class Dense:
    """y = mean + X delta + G e, with a flat prior on the diffuse states delta and e ~ N(0, W).

    e holds the first state, then each step's observation noise and state noises.
    """

    def __init__(self, model, y):
        y = np.asarray(y)
        varying, at = by_step(model)
        steps = [at([np.asarray(values)[t] for values in varying]) for t in range(len(y))]
        m, q = model.loading.shape
        self.shape = len(y), m, q
        blocks = [np.diag(np.r_[now.obs_var, now.state_var]) for now in steps]
        self.W = block_diag(np.asarray(model.initial_cov), *blocks)
        mean, reach = np.asarray(model.initial_mean), np.eye(m, len(self.W))
        state_means, state_maps, y_means, y_maps = [], [], [], []
        for t, now in enumerate(steps):
            at_t, design = m + t * (1 + q), np.asarray(now.design)
            state_means.append(mean)
            state_maps.append(reach)
            y_means.append(design @ mean + now.obs_offset)
            y_maps.append(design @ reach + np.eye(len(self.W))[at_t])
            transition = np.asarray(now.transition.dense())
            mean = transition @ mean + (0 if now.state_offset is None else now.state_offset)
            reach = transition @ reach
            reach[:, at_t + 1 : at_t + 1 + q] += np.asarray(now.loading.dense())
        self.state_means, self.state_maps = np.array(state_means), np.array(state_maps)
        self.y_means, self.y_maps = np.array(y_means), np.array(y_maps)

        seen, diffuse = ~np.isnan(y), list(model.diffuse)
        G, residual = self.y_maps[seen], (y - self.y_means)[seen]
        X = G[:, diffuse]
        # Extra variance on a diffuse state changes nothing, and keeps the matrix invertible.
        self.W[diffuse, diffuse] += 1
        inverse = np.linalg.inv(G @ self.W @ G.T)
        information = X.T @ inverse @ X
        delta = np.linalg.solve(information, X.T @ inverse @ residual)
        left = residual - X @ delta
        self.log_likelihood = -0.5 * (
            seen.sum() * np.log(2 * np.pi)
            - np.linalg.slogdet(inverse)[1]
            + np.linalg.slogdet(information)[1]
            + left @ inverse @ left
        )
        gain = self.W @ G.T @ inverse
        through = np.eye(len(self.W))[:, diffuse] - gain @ X
        self.mean = gain @ residual + through @ delta
        self.cov = self.W - gain @ G @ self.W + through @ np.linalg.solve(information, through.T)

    def states(self):
        maps = self.state_maps
        return self.state_means + maps @ self.mean, maps @ self.cov @ maps.transpose(0, 2, 1)

    def observations(self):
        """Mean and variance of every y[t] given the observed ones: forecasts, where missing."""
        maps = self.y_maps
        return self.y_means + maps @ self.mean, np.einsum("ti,ij,tj->t", maps, self.cov, maps)

    def noises(self):
        """Mean and variance, (n, 1 + q), with the observation noise first."""
        n, m, q = self.shape
        return self.mean[m:].reshape(n, 1 + q), np.diag(self.cov)[m:].reshape(n, 1 + q)
