"""The modelling language: write a NumPyro program whose observed site is a `StateSpace`."""

from ssm_zoo.statespace import families, sizes
from ssm_zoo.statespace.components.arma import AR, ARIMA
from ssm_zoo.statespace.components.block import Block
from ssm_zoo.statespace.components.component import Component
from ssm_zoo.statespace.components.cycle import Cycle
from ssm_zoo.statespace.components.irregular import OrnsteinUhlenbeck
from ssm_zoo.statespace.components.matrices import Matrices
from ssm_zoo.statespace.components.regression import DynamicRegression, Offset, Regression, Transfer
from ssm_zoo.statespace.components.seasonal import Seasonal, Trigonometric
from ssm_zoo.statespace.components.transient import Transient
from ssm_zoo.statespace.components.trend import Level, Trend
from ssm_zoo.statespace.components.variance_shifts import VarianceShifts
from ssm_zoo.statespace.components.vector import VARMA, VectorLevel
from ssm_zoo.statespace.data import Data
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.distributions.family import Family
from ssm_zoo.statespace.distributions.gev import GEV, gev_family
from ssm_zoo.statespace.distributions.noise import Gaussian, StudentT
from ssm_zoo.statespace.distributions.priors import InverseGammaVariance
from ssm_zoo.statespace.distributions.stationary import Stationary, stationary_matrices
from ssm_zoo.statespace.markov import Markov
from ssm_zoo.statespace.programs.handlers import override
from ssm_zoo.statespace.programs.identity import reusable
from ssm_zoo.statespace.regimes import Regimes
from ssm_zoo.statespace.shocks import Kind, Shocks

__all__ = [
    "AR",
    "ARIMA",
    "GEV",
    "VARMA",
    "Block",
    "Component",
    "Cycle",
    "Data",
    "DynamicRegression",
    "Family",
    "Gaussian",
    "InverseGammaVariance",
    "Kind",
    "Level",
    "Markov",
    "Matrices",
    "Offset",
    "OrnsteinUhlenbeck",
    "Regimes",
    "Regression",
    "Seasonal",
    "Shocks",
    "StateSpace",
    "Stationary",
    "StudentT",
    "Transfer",
    "Transient",
    "Trend",
    "Trigonometric",
    "VarianceShifts",
    "VectorLevel",
    "families",
    "gev_family",
    "override",
    "reusable",
    "sizes",
    "stationary_matrices",
]
