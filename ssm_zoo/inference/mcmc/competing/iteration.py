"""The moves of one iteration. Each asks for passes of the filter, and then uses what they found."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ssm_zoo._runtime import randoms
from ssm_zoo._runtime.loops import row_of, with_row
from ssm_zoo._runtime.pytree import choose
from ssm_zoo.inference.mcmc.competing import passes, relocation, sweep, variance_shifts, warmup
from ssm_zoo.inference.mcmc.competing.components import NONE
from ssm_zoo.inference.mcmc.competing.filtering import Given
from ssm_zoo.inference.mcmc.competing.passes import Point, Request, Rows
from ssm_zoo.inference.mcmc.competing.sweep import Choices
from ssm_zoo.inference.mcmc.competing.variance_shifts import Shifts
from ssm_zoo.inference.mcmc.moves import bactrian, differential_evolution, metropolis, regression
from ssm_zoo.inference.mcmc.moves.regression import Columns
from ssm_zoo.inference.sites import CoefficientSite
from ssm_zoo.inference.target import Target, coordinates_but
from ssm_zoo.kalman.operators import contract
from ssm_zoo.kalman.simulation import lower_root
from ssm_zoo.statespace.linear import Linear
from ssm_zoo.statespace.programs.program import Evaluation

_RELOCATION_STEPS = 2


class Chain(NamedTuple):
    z: Any
    """The parameters but for the `coefficients`, which are on their own scale."""
    coefficients: Any
    effect: Any
    """What those add to the signal."""
    chosen: Any
    """Each date's entry of `Components`."""
    sizes: Any
    shifts: Any
    """Those of variance."""
    log_lengths: Any
    """Those of the steps in each coordinate of `z`."""
    log_density: Any
    acceptance_rate: Any


class _Trial(NamedTuple):
    """The shifts of variance that the next passes assume."""

    shifts: Any
    log_ratio: Any
    """If they are a proposal, that of the reverse one's density to its own."""


class _Found(NamedTuple):
    """By a move's passes."""

    point: Point
    acceptance: Array
    rows: Rows
    evaluation: Evaluation
    linear: Linear


class _Move(NamedTuple):
    request: Request
    finish: Callable[[Chain, _Trial, _Found], tuple[Chain, _Trial]]
    due: Any = True


class Iteration:
    def __init__(
        self,
        target: Target,
        sites: Sequence[CoefficientSite],
        chain: Chain,
        archive: Array,
        key: Array,
        plan: warmup.Plan,
    ) -> None:
        self.target, self.sites, self.plan = target, sites, plan
        self.y = y = jnp.asarray(target.program.data.y, float)
        self.plain = plain = self.evaluate(chain.z, chain.coefficients).model.linear()
        self.columns = Columns.of(plain, sites)
        places = plain.by_date(plain.places(~jnp.isnan(y)))
        self.places, self.shift_places = places[: len(plain.additive)].T, places[-1]
        self.rows = jnp.max(jnp.where(jnp.isnan(y), 0, jnp.arange(1, len(y) + 1, dtype=jnp.int32)))
        self.boosts, self.quieting = warmup.inducements(plain, self.rows, plan.boost)
        self.has_shifts = len(plain.shocked) > len(plain.additive)
        self.steps, noises = len(chain.z), 1 + plain.system.loading.shape[1]
        once = randoms.group(
            jumps=differential_evolution.needs(_RELOCATION_STEPS, self.steps),
            steps=bactrian.needs(self.steps),
            uniform=randoms.uniform(accept=(self.steps + _RELOCATION_STEPS,), remove=()),
            shifts=variance_shifts.needs(),
            normal=randoms.normal(
                first=(plain.system.size,), coefficients=chain.coefficients.shape
            ),
        )
        by_date = randoms.group(
            normal=randoms.normal(noises=(noises,), shock=(), size=()), uniform=randoms.uniform(2)
        )
        self.drawn, self.by_date = randoms.draw_rows(key, once, by_date, self.rows, len(y))
        jumps = differential_evolution.steps_in(np.arange(len(chain.z)), archive, self.drawn.jumps)
        jumps = jnp.concatenate([bactrian.steps(chain.log_lengths, self.drawn.steps), jumps])
        self.jumps, self.before = (jumps, self.drawn.uniform.accept), chain.chosen
        self.vacated, self.chances = relocation.removed(
            plain, chain.chosen, self.drawn.uniform.remove
        )

    def evaluate(self, z: Array, coefficients: Array) -> Evaluation:
        """The position is joined site by site, so that XLA sees which parts a loop leaves alone."""
        target, names = self.target, [site.name for site in self.sites]
        moving = coordinates_but(target, names)
        parts = [target.centre[moving] + target.width[moving] * z, coefficients]
        pieces = [z[:0]]
        for site in target.program.layout.sites:
            which, size = site.name in names, int(np.prod(site.free_shape))
            pieces.append(parts[which][:size])
            parts[which] = parts[which][size:]
        return target.program.evaluate(jnp.concatenate(pieces))

    def run(self, chain: Chain) -> Chain:
        index = self.plan.number
        moves = [_Move(Request(_RELOCATION_STEPS, self.steps, True, True), self._relocated)]
        if self.sites:
            moves.append(_Move(Request(), self._regressed, self.columns.is_due(index)))
        moves.append(_Move(Request(self.steps), self._stepped))
        if self.has_shifts:
            # Shifts of variance are few, and their proposal costs several passes.
            due = (index % 2 == 0) & (self.plan.boost > 0)
            moves.append(_Move(Request(-1), self._unshifted, due))
            moves.append(_Move(Request(), self._proposed, due))
            moves.append(_Move(Request(), self._shifted, due))
        moves.append(_Move(Request(smooths=True, perturbed=True), self._sized))
        moves.append(_Move(Request(smooths=True, visits=True, sized=True), self._swept))
        rest = jnp.where(jnp.arange(len(self.y)) == self.vacated, NONE, chain.chosen)
        requests = jax.tree.map(lambda *each: np.array(each), *(move.request for move in moves))
        dues = jnp.array([move.due for move in moves])

        def one(number: Array, carry: Any) -> Any:
            chain, trial, rows = carry
            request, due = row_of((requests, dues), number)
            request = request._replace(steps=jnp.where(due, request.steps, -1))
            found = self._passes(request, chain, trial.shifts, rows)
            branches = [lambda: (chain, trial)]
            branches += [lambda move=move: move.finish(chain, trial, found) for move in moves]
            return *lax.switch(jnp.where(due, number + 1, 0), branches), found.rows

        start = (
            chain._replace(chosen=rest),
            _Trial(chain.shifts, jnp.zeros(())),
            Rows.empty(self.plain),
        )
        return lax.fori_loop(0, len(moves), one, start)[0]

    def _passes(self, request: Request, chain: Chain, shifts: Shifts, rows: Rows) -> _Found:
        def model(z: Array) -> tuple[Linear, Array]:
            found = self.evaluate(z, chain.coefficients)
            linear = regression.without_effects(found.model.linear(), self.sites)
            prior = shifts.log_prior(linear, self.shift_places.sum()) if self.has_shifts else 0
            return linear, found.log_weight + prior

        evaluation = self.evaluate(chain.z, chain.coefficients)
        linear, normal = evaluation.model.linear(), self.by_date.normal
        root = lower_root(jnp.asarray(linear.system.initial_cov, float))
        first = contract(self.drawn.normal.first, root.T)
        normals = randoms.group(first=first, noises=normal.noises, shock=normal.shock)
        given = Given(
            self.rows,
            chain.chosen,
            shifts.factor * jnp.where(request.sized, self.quieting, 1),
            chain.sizes,
            request.sized,
            normals,
            request.perturbed,
        )
        choices = Choices(
            self.places,
            self.boosts * jnp.where(request.sized, 1, self.chances),
            self.by_date.uniform,
            normal.size,
            self.vacated,
        )
        y = self.y - chain.effect
        found = passes.run(request, model, y, given, choices, self.jumps, chain.z, rows)
        return _Found(*found, evaluation, linear)

    def _relocated(self, chain: Chain, trial: _Trial, found: _Found) -> tuple[Chain, _Trial]:
        z, _, (date, new, _, returns) = found.point
        chosen = jnp.where(new == NONE, chain.chosen, with_row(chain.chosen, date, new))
        z, chosen = choose(returns, (z, chosen), (chain.z, self.before))
        return chain._replace(z=z, chosen=chosen), trial

    def _regressed(self, chain: Chain, trial: _Trial, found: _Found) -> tuple[Chain, _Trial]:
        priors = regression.priors(self.target.program, self.sites, found.evaluation.params)
        given = found.linear.system, found.rows.filtered, self.rows, priors
        new = regression.draw(
            self.columns, *given, chain.coefficients, self.drawn.normal.coefficients
        )
        effect = self.columns.times(new, self.rows)[: len(self.y)]
        return chain._replace(coefficients=new, effect=effect), trial

    def _stepped(self, chain: Chain, trial: _Trial, found: _Found) -> tuple[Chain, _Trial]:
        z, log_density, _ = found.point
        acceptance = found.acceptance[: self.steps]
        lengths = bactrian.adapted(chain.log_lengths, acceptance, self.drawn.steps, self.plan.gain)
        rate = acceptance.sum() / max(self.steps, 1)
        chain = chain._replace(z=z, log_lengths=lengths)
        return chain._replace(log_density=log_density, acceptance_rate=rate), trial

    def _unshifted(self, chain: Chain, trial: _Trial, found: _Found) -> tuple[Chain, _Trial]:
        rest = variance_shifts.removed(chain.shifts.log_ratios, self.drawn.shifts)
        return chain, trial._replace(shifts=Shifts.of(self.plain, rest, self.shift_places))

    def _proposed(self, chain: Chain, trial: _Trial, found: _Found) -> tuple[Chain, _Trial]:
        given = found.linear, found.rows.filtered, chain.chosen, self.shift_places
        old, rest = chain.shifts.log_ratios, trial.shifts.log_ratios
        new, log_ratio = variance_shifts.proposed(*given, old, rest, self.drawn.shifts)
        return chain, _Trial(Shifts.of(self.plain, new, self.shift_places), log_ratio)

    def _shifted(self, chain: Chain, trial: _Trial, found: _Found) -> tuple[Chain, _Trial]:
        new, old = (trial.shifts, found.point.log_density), (chain.shifts, chain.log_density)
        accepted = metropolis.accepts(
            self.drawn.shifts.uniform.accept, new[1] - old[1] + trial.log_ratio
        )
        shifts, log_density = choose(accepted, new, old)
        return chain._replace(shifts=shifts, log_density=log_density), trial._replace(shifts=shifts)

    def _sized(self, chain: Chain, trial: _Trial, found: _Found) -> tuple[Chain, _Trial]:
        given = chain.chosen, self.by_date.normal.shock, found.rows.scores
        return chain._replace(sizes=sweep.drawn_sizes(found.linear, *given)), trial

    def _swept(self, chain: Chain, trial: _Trial, found: _Found) -> tuple[Chain, _Trial]:
        return chain._replace(**found.rows.swept._asdict()), trial
