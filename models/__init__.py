"""The zoo: one NumPyro program a file. `functools.partial` sets a program's options."""

from ssm_zoo.models.anomalies import anomalies
from ssm_zoo.models.ar_gev import ar_gev
from ssm_zoo.models.ar_noise import ar_noise
from ssm_zoo.models.cycle import cycle
from ssm_zoo.models.damped_trend import damped_trend
from ssm_zoo.models.dynamic_factor import dynamic_factor
from ssm_zoo.models.dynamic_gev import dynamic_gev
from ssm_zoo.models.dynamic_regression import dynamic_regression
from ssm_zoo.models.everyday import everyday
from ssm_zoo.models.family_anomalies import family_anomalies
from ssm_zoo.models.glm import glm
from ssm_zoo.models.intervention import intervention
from ssm_zoo.models.jump_volatility import jump_volatility
from ssm_zoo.models.leverage_volatility import leverage_volatility
from ssm_zoo.models.linear_gaussian import linear_gaussian
from ssm_zoo.models.local_level import local_level
from ssm_zoo.models.local_linear_trend import local_linear_trend
from ssm_zoo.models.markov_switching import markov_switching
from ssm_zoo.models.multivariate_local_level import multivariate_local_level
from ssm_zoo.models.poisson_ar import poisson_ar
from ssm_zoo.models.pooled_local_level import pooled_local_level
from ssm_zoo.models.regression import regression
from ssm_zoo.models.sarima import sarima
from ssm_zoo.models.smooth_trend import smooth_trend
from ssm_zoo.models.static_gev import static_gev
from ssm_zoo.models.stochastic_volatility import stochastic_volatility
from ssm_zoo.models.structural import structural
from ssm_zoo.models.structural_counts import structural_counts
from ssm_zoo.models.student_t import student_t
from ssm_zoo.models.trigonometric import trigonometric
from ssm_zoo.models.ucsv import ucsv
from ssm_zoo.models.varma import varma

__all__ = [
    "anomalies",
    "ar_gev",
    "ar_noise",
    "cycle",
    "damped_trend",
    "dynamic_factor",
    "dynamic_gev",
    "dynamic_regression",
    "everyday",
    "family_anomalies",
    "glm",
    "intervention",
    "jump_volatility",
    "leverage_volatility",
    "linear_gaussian",
    "local_level",
    "local_linear_trend",
    "markov_switching",
    "multivariate_local_level",
    "poisson_ar",
    "pooled_local_level",
    "regression",
    "sarima",
    "smooth_trend",
    "static_gev",
    "stochastic_volatility",
    "structural",
    "structural_counts",
    "student_t",
    "trigonometric",
    "ucsv",
    "varma",
]
