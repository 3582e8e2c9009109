"""Extremes whose location is an autoregression."""

import numpyro
import numpyro.distributions as dist

from ssm_zoo._runtime.checks import whole
from ssm_zoo.models._extremes import XI_BOUNDS, gev_sites, known_effects
from ssm_zoo.statespace import AR, Data, Offset, StateSpace, Stationary, gev_family, reusable


@reusable()
def ar_gev(
    data: Data,
    *,
    order: int = 1,
    minima: bool = False,
    harmonics: int = 0,
    xi_bounds: tuple[float, float] = XI_BOUNDS,
) -> None:
    """Block maxima, or with `minima` block minima, whose location wanders and reverts.

        y[t]    ~ GEV(location + ar[t] + season[t] + (x[t] - mean x) . beta, sigma, xi)
        ar[t+1] = phi[0] ar[t] + phi[1] ar[t-1] + ... + N(0, sigma_ar^2)

    Priors: those of `static_gev`. `phi` is uniform over the stationary region, and `sigma_ar` is
    half-normal at half an SD of the series' changes. The autoregression starts from its stationary
    distribution.

    Source: Wei (2015), "Dynamic generalized extreme value via particle filters", which proposes it
    as a next step.

    Args:
        data: The series, as `sz.as_data` gives it.
        order: The number of lags.
        minima: Whether the values are block minima.
        harmonics: The number of fixed seasonal waves, at the data's period.
        xi_bounds: The least and the greatest shape, from -1.

    Raises:
        ModelError: For bounds that do not rise, or harmonics without a period.
    """
    location, sigma, xi = gev_sites(data, xi_bounds)
    phi = numpyro.sample("phi", Stationary(whole("order", order)))
    wander = AR(phi, numpyro.sample("sigma_ar", dist.HalfNormal(0.5 * data.scale)))
    signal = sum(known_effects(data, harmonics), Offset(location, "mean") + wander)
    numpyro.sample("y", StateSpace(signal, gev_family(sigma, xi, minima), data.steps), obs=data.y)
