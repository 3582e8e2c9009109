"""The modelling language: write a NumPyro program whose observed site is a `StateSpace`."""

from ssm_zoo.statespace import sizes
from ssm_zoo.statespace.arma import AR
from ssm_zoo.statespace.blocks import Component
from ssm_zoo.statespace.data import Data
from ssm_zoo.statespace.distribution import StateSpace
from ssm_zoo.statespace.handlers import override
from ssm_zoo.statespace.identity import reusable
from ssm_zoo.statespace.noise import Family, Gaussian, Shocks
from ssm_zoo.statespace.regression import Offset, Regression
from ssm_zoo.statespace.seasonal import Seasonal, Trigonometric
from ssm_zoo.statespace.trend import Level, Trend

__all__ = [
    "AR",
    "Component",
    "Data",
    "Family",
    "Gaussian",
    "Level",
    "Offset",
    "Regression",
    "Seasonal",
    "Shocks",
    "StateSpace",
    "Trend",
    "Trigonometric",
    "override",
    "reusable",
    "sizes",
]
