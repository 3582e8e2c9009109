"""The modelling language: write a NumPyro program whose observed site is a `StateSpace`."""

from ssm_zoo.statespace import families, sizes
from ssm_zoo.statespace.arma import AR, ARIMA
from ssm_zoo.statespace.blocks import Component
from ssm_zoo.statespace.cycle import Cycle
from ssm_zoo.statespace.data import Data
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.family import Family
from ssm_zoo.statespace.gev import GEV, gev_family
from ssm_zoo.statespace.handlers import override
from ssm_zoo.statespace.identity import reusable
from ssm_zoo.statespace.markov import Markov
from ssm_zoo.statespace.matrices import Matrices
from ssm_zoo.statespace.noise import Gaussian, Shocks, StudentT
from ssm_zoo.statespace.priors import InverseGammaVariance
from ssm_zoo.statespace.regression import DynamicRegression, Offset, Regression, Transfer
from ssm_zoo.statespace.seasonal import Seasonal, Trigonometric
from ssm_zoo.statespace.stationary import Stationary, stationary_matrices
from ssm_zoo.statespace.trend import Level, Trend
from ssm_zoo.statespace.vector import VARMA, VectorLevel

__all__ = [
    "AR",
    "ARIMA",
    "GEV",
    "VARMA",
    "Component",
    "Cycle",
    "Data",
    "DynamicRegression",
    "Family",
    "Gaussian",
    "InverseGammaVariance",
    "Level",
    "Markov",
    "Matrices",
    "Offset",
    "Regression",
    "Seasonal",
    "Shocks",
    "StateSpace",
    "Stationary",
    "StudentT",
    "Transfer",
    "Trend",
    "Trigonometric",
    "VectorLevel",
    "families",
    "gev_family",
    "override",
    "reusable",
    "sizes",
    "stationary_matrices",
]
