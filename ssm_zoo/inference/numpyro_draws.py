"""`sz.from_numpyro`: a `Fit` from draws that were made elsewhere."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer import MCMC

from ssm_zoo._runtime.checks import whole
from ssm_zoo._runtime.compiling import compiled_for
from ssm_zoo._runtime.devices import on_host
from ssm_zoo._runtime.limits import check_draws
from ssm_zoo._runtime.threads import map_blocks
from ssm_zoo.data.series import as_series
from ssm_zoo.errors import ModelError
from ssm_zoo.inference.engines import Engine
from ssm_zoo.inference.fitting import run, warned
from ssm_zoo.inference.latent_paths import with_latent_paths
from ssm_zoo.inference.target import Target
from ssm_zoo.results import convergence
from ssm_zoo.results.fit import Fit
from ssm_zoo.results.posterior import Posterior
from ssm_zoo.statespace.distribution import Structure
from ssm_zoo.statespace.programs.identity import split
from ssm_zoo.statespace.programs.lags import missing_lags
from ssm_zoo.statespace.programs.program import Program

_ENGINE = Engine("numpyro", "numpyro_draws:adopted", tuple(Structure), exact=False)
# NumPyro's extra fields, under ArviZ's names.
_STATISTICS = {
    "accept_prob": "acceptance_rate",
    "adapt_state.step_size": "step_size",
    "diverging": "diverging",
    "energy": "energy",
    "num_steps": "n_steps",
}
_FROM_SVI = "After SVI, pass guide.sample_posterior(key, result.params, sample_shape=(1000,))."
_BATCH = 100


def from_numpyro(
    model: Callable[..., None],
    y: Any,
    mcmc_or_samples: Any,
    x: Any = None,
    period: float | None = None,
    *,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    seed: int = 0,
    transform: str | float | None = None,
    resample: str | None = None,
    particles: int | None = None,
) -> Fit:
    """Turn your own draws of a program's parameters into a `Fit`.

    The draws are kept as they are, and deterministic sites are computed again. States that the
    Kalman filter cannot supply come from a particle smoother. Nothing shows how the draws were
    made, so `exact` is always False.

    Args:
        model: The program that was sampled. Set its options with `functools.partial`.
        y: The series that it saw, as for `sz.fit`.
        mcmc_or_samples: A `numpyro.infer.MCMC` that has run, or a dict of draws by site, each of
            shape (draws, ...) or (chains, draws, ...). After SVI, `guide.sample_posterior` gives
            such a dict.
        x: (n, k) The regressors that it saw.
        period: The steps in a season. None reads it from the dates, and 1 means no season.
        priors: Those given to `statespace.override`, if any.
        fixed: The values given to `statespace.override`, if any.
        seed: For draws of the states and of forecasts.
        transform: "log" or a Box-Cox power, if the program saw `y` so transformed. Forecasts then
            come back in the units of `y`.
        resample: As it was given to `sz.as_data`.
        particles: For the smoother, where there is one: by default 64 if Laplace's approximation
            guides it, and else 512.

    Returns:
        A `Fit` whose `method` is "numpyro".

    Raises:
        DataError: The series or the regressors cannot be used.
        ModelError: A free site has no draws, or they have the wrong shape or are impossible; or
            the model has shocks, Student-t noises or a path of regimes among components.

    Warns:
        InferenceWarning: The chains disagree, are too short, or diverged; or an `MCMC` of HMC or
            NUTS ran on another density than this program's on this series.

    Examples:
        >>> import jax, ssm_zoo as sz
        >>> from numpyro.infer import MCMC, NUTS
        >>> nile, model = sz.datasets.load("nile"), sz.models.local_level
        >>> mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=2000, progress_bar=False)
        >>> with jax.enable_x64(True):
        ...     mcmc.run(jax.random.key(0), sz.as_data(nile))
        >>> fit = sz.from_numpyro(model, nile, mcmc)
        >>> fit
        <Fit of local_level to 100 points by numpyro (approximate), 1 x 2000 draws>
        >>> fit.forecast(1)["mean"].round(-2).tolist()
        [800.0]
    """
    split(model)
    if not isinstance(mcmc_or_samples, MCMC | Mapping):
        raise ModelError(
            "from_numpyro takes an MCMC or a dict of draws third, not a "
            f"{type(mcmc_or_samples).__name__}. {_FROM_SVI}"
        )
    particles = None if particles is None else whole("particles", particles, 2)
    series = as_series(y, x, period, vector=True, resample=resample)
    options = {"source": mcmc_or_samples, "particles": particles}
    with on_host():
        result = run(model, series, _ENGINE, priors, fixed, seed, False, options, transform)
    free = [site.name for site in result.program.layout.sites]
    problems = [*result.posterior.problems, *missing_lags(result.program)]
    return warned(result, problems + convergence.problems(result.posterior, free))


def adopted(
    target: Target, seed: int, progress: bool | None, *, source: Any, particles: int | None
) -> Posterior:
    """The engine that takes its draws from `source`."""
    program, stats = target.program, {}
    closed_form = program.layout.structure.is_closed_form
    # A particle smoother would miss many rare shocks, and say nothing of it.
    if program.layout.shock_kinds or program.layout.weight_kinds or program.layout.regimes:
        raise ModelError(
            f"{program.source.name} has shocks, Student-t weights or a path of regimes, which "
            "cannot be drawn from its parameters alone. Use sz.fit; init= starts it at your values."
        )
    samples = source
    if isinstance(source, MCMC):
        if source.last_state is None:
            raise ModelError("This MCMC has no draws yet. Call its run method first.")
        samples, fields = source.get_samples(True), source.get_extra_fields(True)
        stats = {new: np.asarray(fields[old]) for old, new in _STATISTICS.items() if old in fields}
    shape, flat = _checked(program, samples)
    placed = compiled_for(_placed, program.layout.states, static_argnums=2)
    positions, params, lp = map_blocks(
        lambda rows: placed(program, {k: v[rows] for k, v in flat.items()}, closed_form),
        np.arange(shape[0] * shape[1]),
        _BATCH,
    )
    _require_possible(flat, params, lp)
    if closed_form:
        stats["lp"] = lp.reshape(shape)
    problems = _other_density(program, source) if closed_form and isinstance(source, MCMC) else ()
    params = {name: each.reshape(shape + each.shape[1:]) for name, each in (params | flat).items()}
    z = (positions.reshape(*shape, -1) - target.centre) / target.width
    posterior = Posterior(shape, params, stats, problems=problems)
    return with_latent_paths(posterior, target, z, seed, particles)


def _checked(program: Program, samples: Any) -> tuple[tuple[int, int], dict[str, np.ndarray]]:
    """The chains and draws, and each free site's draws with the chains end to end."""
    sites, name = program.layout.sites, program.source.name
    if not sites:
        raise ModelError(f"{name} has no free site to take draws of. Use sz.fit.")
    given = list(samples) if isinstance(samples, Mapping) else []
    if missing := [site.name for site in sites if site.name not in given]:
        raise ModelError(
            f"There are no draws of {', '.join(missing)}, which {name} samples; there are of "
            f"{', '.join(map(str, given)) or 'nothing'}. Give a site that was held in fixed=. "
            + _FROM_SVI
        )
    for held, value in program.fixed.items():
        if held in given and not np.allclose(samples[held], value, atol=0):
            raise ModelError(f"{held!r} has both draws and a fixed value; give one of them.")
    flat, first = {}, None
    for site in sites:
        try:
            values = np.asarray(samples[site.name], float)
        except (TypeError, ValueError):
            raise ModelError(f"The draws of {site.name!r} must be an array of numbers.") from None
        axes = values.ndim - len(site.shape)
        if axes not in (1, 2) or values.shape[axes:] != site.shape or 0 in values.shape[:axes]:
            raise ModelError(
                f"The draws of {site.name!r} have shape {values.shape}, but need (draws,) or "
                f"(chains, draws) before the site's own shape, {site.shape}."
            )
        first = first or values.shape[:axes]
        if values.shape[:axes] != first:
            raise ModelError(
                f"There are {first} draws of {sites[0].name!r}, but {values.shape[:axes]} of "
                f"{site.name!r}."
            )
        flat[site.name] = values.reshape(np.prod(first), *site.shape)
    assert first
    check_draws(int(np.prod(first)), 3 * program.layout.dimension)
    return (1, first[0]) if len(first) == 1 else (first[0], first[1]), flat


def _placed(program: Program, draws: dict[str, Array], closed_form: bool) -> Any:
    """Each draw's position, the parameters there, and as much of its log density as is known."""

    def one(draw: dict[str, Array]) -> Any:
        position = program.unconstrained(draw)
        found = program.evaluate(position)
        lp = program.log_posterior(position) if closed_form else found.log_weight
        return position, found.params, lp

    return lax.map(one, draws)


def _require_possible(
    given: dict[str, np.ndarray], reached: dict[str, np.ndarray], lp: np.ndarray
) -> None:
    for name, values in given.items():
        # The way to the unconstrained scale and back changes a value outside the support.
        slack = 1e-4 * np.abs(values[np.isfinite(values)]).max(initial=0)
        with np.errstate(invalid="ignore"):
            same = (np.abs(reached[name] - values) <= slack).reshape(len(lp), -1).all(axis=1)
        if not same.all():
            raise ModelError(
                f"{np.sum(~same)} of the {len(lp)} draws of {name!r} lie outside its prior's "
                f"support, such as {values[~same][0]}. Draws must be on the site's own scale."
            )
    if count := np.sum(~np.isfinite(lp)):
        raise ModelError(
            f"The posterior density is zero at {count} of the {len(lp)} draws. Look for a scale of "
            "zero, or an AR component that is not stationary."
        )


def _other_density(program: Program, mcmc: MCMC) -> tuple[str, ...]:
    """HMC keeps the density of its last draw, which tells whether it saw this model and series."""
    state, sites = mcmc.last_state, program.layout.sites
    energy, z = getattr(state, "potential_energy", None), getattr(state, "z", None)
    comparable = isinstance(z, Mapping) and z.keys() == {site.name for site in sites}
    if energy is None or z is None or not comparable or program.layout.aliased:
        return ()
    theirs = -np.ravel(np.asarray(energy, float))
    position = np.concatenate([np.reshape(z[s.name], (len(theirs), -1))[0] for s in sites])
    ours = float(compiled_for(Program.log_posterior, 1)(program, jnp.asarray(position, float)))
    if np.isclose(ours, theirs[0], rtol=1e-4, atol=0.05):
        return ()
    return (
        f"At its last draw the sampler's log density was {theirs[0]:.2f}, but this program's on "
        f"this series is {ours:.2f}. Check that y, x, period, priors, fixed and transform are "
        "those of the run, and that it ran in float64.",
    )
