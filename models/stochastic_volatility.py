"""Returns whose log variance is an autoregression."""

import numpyro
import numpyro.distributions as dist

from ssm_zoo.errors import ModelError
from ssm_zoo.models._families import intercept, with_regression
from ssm_zoo.models._volatility import WIDTH, persistence, shifted, usual_log_variance
from ssm_zoo.statespace import AR, Data, StateSpace, families, reusable


@reusable()
def stochastic_volatility(data: Data, *, errors: str = "normal") -> None:
    """Returns of mean zero, with a variance that drifts and reverts.

        y[t]    = exp((mu + x[t] . beta + ar[t]) / 2) error[t]
        ar[t+1] = phi ar[t] + N(0, sigma^2)

    The errors are standard normal, or with `errors="student"` Student-t with `df` degrees of
    freedom and a scale of 1. Subtract any mean from the returns first.

    Priors: `mu` is normal with SD 10 about the log of the mean square, (phi + 1) / 2 is
    Beta(20, 1.5), `sigma` is half-normal(1), `df` is 2 plus an exponential of mean 10, and `beta`
    is as in `glm`. The autoregression starts from its stationary distribution.

    Source: Kim, Shephard and Chib (1998), "Stochastic volatility: likelihood inference and
    comparison with ARCH models".

    Args:
        data: The series, as `sz.as_data` gives it.
        errors: "normal" or "student".

    Raises:
        ModelError: For other errors, or a column of exposures.
    """
    if errors not in ("normal", "student"):
        raise ModelError(f'errors must be "normal" or "student", not {errors!r}.')
    mean, phi = intercept("mu", data, usual_log_variance(data), WIDTH), persistence()
    states = with_regression(mean, data) + AR(phi, numpyro.sample("sigma", dist.HalfNormal(1.0)))
    df = numpyro.sample("df", shifted(dist.Exponential(0.1), 2.0)) if errors == "student" else None
    numpyro.sample("y", StateSpace(states, families.volatility(df), data.steps), obs=data.y)
