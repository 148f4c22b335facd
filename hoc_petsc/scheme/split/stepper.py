"""The Strang step: diffuse for half a step, convect, and diffuse again."""

import functools
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.engine import Engine
from hoc_petsc.engines.strips import WHOLE, nothing
from hoc_petsc.formulas.tracing import jumps_with
from hoc_petsc.kernels.expressions import Expression, of
from hoc_petsc.problem.model import Bounds, Equation, Model
from hoc_petsc.scheme.bounds import bounds_of
from hoc_petsc.scheme.data import values_at_nodes
from hoc_petsc.scheme.ledger import GAINS, SOURCE
from hoc_petsc.scheme.rates import RateMeter
from hoc_petsc.scheme.scheme import LocalErrors, Scheme, Warnings
from hoc_petsc.scheme.split.diffusion import DiffusionHalfStep
from hoc_petsc.scheme.split.dirichlet import Dirichlet
from hoc_petsc.scheme.split.fronts import front_warnings
from hoc_petsc.scheme.split.integrators import INTEGRATORS, KeptTerm, Stage, time_in_step
from hoc_petsc.scheme.split.limiting import Limiter
from hoc_petsc.scheme.split.mixing import variance_sums
from hoc_petsc.scheme.split.outflows import Outflows
from hoc_petsc.scheme.split.recovery import Recovery
from hoc_petsc.scheme.split.space import Face, Space
from hoc_petsc.scheme.split.step_limits import StepLimits
from hoc_petsc.scheme.split.terms.fluxes import Flux, make_flux
from hoc_petsc.scheme.split.terms.source import SplitSource
from hoc_petsc.scheme.state import Faults, State, Unknown
from hoc_petsc.scheme.variance import VarianceSums

if TYPE_CHECKING:
    from hoc_petsc.scheme.split.terms.sinks import Sinks
    from hoc_petsc.scheme.split.tvb import Tvb

# TVB needs a speed that holds for the whole step, in which the rates may grow this much.
_SPEED_MARGIN = 1 / 0.9


class FieldScheme:
    """The parts of the scheme that belong to one field."""

    def __init__(
        self,
        model: Model,
        equation: Equation,
        space: Space,
        flux: Flux | None,
        bounds: Bounds,
        size: float,
        faults: Faults,
    ):
        self.space = space
        self.flux = flux
        self.limiter = Limiter(space, model.limiter, bounds, size)
        self.dirichlet = Dirichlet(space, equation, self.limiter.bounds, faults)
        self.diffusion = DiffusionHalfStep(
            space, equation.uniform_diffusivity, self.limiter, self.dirichlet
        )
        self.recovery = flux and Recovery(space, self.limiter, self.dirichlet)
        self.outflows = Outflows(space, equation, flux.velocity if flux else None)
        self.add_tvb: Callable[[Array], None] | None = None
        self.source = None
        if not equation.source.is_zero:
            self.source = SplitSource(space, model, equation, faults)
        self._kept_divergence, self._kept_source = KeptTerm(), KeptTerm()
        self._mass_rates, self._kept_mass_rates = np.zeros(len(GAINS)), KeptTerm()
        self._gains_mass = bool(self.source or space.faces)
        self.bounds = self.limiter.bounds
        self.measure, self.given_masses = space.measure, space.given_masses

    @property
    def clamped(self) -> float:
        return self.limiter.clamped

    def evaluate(self, state: State, time: float) -> None:
        if self.flux:
            self.flux.evaluate(state, time)
        if self.source:
            self.source.evaluate(state, time)

    def fluxes_near(self, face: Face) -> Sequence[Array]:
        return self.flux.near(face) if self.flux else ()

    def euler(self, out: Unknown, base: Unknown, stage: Stage, step: float) -> None:
        """Finish an Euler step, from the last evaluate()."""
        work = self.space.engine.work
        write = self.flux.start_divergence(work) if self.flux else nothing
        # It can wait for the solve only if nothing else reads it or changes the state first.
        is_kept = stage.keep or stage.reuse
        if self.add_tvb or self.source or is_kept:
            write(WHOLE)
            write = nothing
        if self.add_tvb:
            self.add_tvb(work)
        if self.flux and is_kept:
            self._kept_divergence.in_stage(stage, work, in_place=True)
        if self._gains_mass:
            np.add(base.gains, step * self._mass_rates_in(stage), out=out.gains)
        if has_dirichlet := self.space.has_dirichlet:
            self.dirichlet.aim(stage.end)
        if self.source:
            values = self._kept_source.in_stage(stage, self.source.values)
            self.limiter.add(out, base.data, values, step, clamp=not self.recovery)
            base = out
        if self.recovery:
            self.recovery.recover(out, base, -step, write)
        elif out is not base:
            np.copyto(out.flat, base.flat)
        if has_dirichlet:
            self.dirichlet.reach_aim(out)

    def _mass_rates_in(self, stage: Stage) -> Array:
        if self.source:
            self._mass_rates[SOURCE] = self.source.mass_rate
        if self.flux:
            self.flux.write_inflows(self._mass_rates)
        return self._kept_mass_rates.in_stage(stage, self._mass_rates)


class Stepper(Scheme):
    """Holds the solution, `state`, and advances it. It starts from the initial data."""

    name = "split"
    mixing_interval = 10  # A sample takes a whole step more.

    def __init__(self, model: Model, engine: Engine):
        self._model = model
        self.faults = Faults()
        self.state = State(engine.piece, model.field_names)
        self._integrator = INTEGRATORS[model.integrator]
        self._times, self._step = (0.0, 0.0), 0.0
        self._spans: list[float] = []
        self._speeds = self._rates = np.empty(0)
        self._load_initial_data(model, engine)

        kinds = [tuple((a.kind, b.kind) for a, b in each.sides) for each in model.equations]
        self._spaces = {each: Space(engine, each) for each in dict.fromkeys(kinds)}
        spaces = [self._spaces[each] for each in kinds]
        fluxes = [make_flux(space, model, n, self.faults) for n, space in enumerate(spaces)]
        velocities = [flux.velocity if flux else None for flux in fluxes]
        solenoidal = [not velocity or velocity.divergence_free for velocity in velocities]
        bounds, sizes, _ = bounds_of(model, engine, solenoidal, self.state)
        self.fields = [
            FieldScheme(model, *parts, self.faults)
            for parts in zip(model.equations, spaces, fluxes, bounds, sizes, strict=True)
        ]
        self.gauges = self.fields
        self._meter = RateMeter(model, engine.piece, bounds, sizes, self.faults)
        self._velocities = {number: each for number, each in enumerate(velocities) if each}
        self._limits = StepLimits(model, [each.limiter.active for each in self.fields])
        self.ceiling = self._limits.ceiling
        self.rates_are_constant = self._meter.constant and all(
            each.steady for each in self._velocities.values()
        )
        self.needs_fresh_rates = model.tvb is not None
        self._tvb: Tvb | None = None
        self._sinks: Sinks | None = None
        self._team, self._has_run_out = engine.team, False
        self._switches = any(jumps_with(e.source, model.field_names) for e in model.equations)
        self._add_limiters(spaces, fluxes, bounds)
        self._sources = [each.source.values if each.source else np.empty(0) for each in self.fields]
        self._changing_outflows = [each.outflows for each in self.fields if each.outflows.change]
        self._spare = [
            State(engine.piece, model.field_names) for _ in range(self._integrator.spare_states)
        ]
        self._pairs = list(zip(self.fields, self.state.fields, strict=True))
        self._bounded = [pair for pair in self._pairs if pair[0].space.has_dirichlet]
        for scheme, field in self._pairs:
            np.clip(field.owned, *scheme.limiter.bounds, out=field.owned)
            scheme.dirichlet.impose(field, model.start)

        self._logged_advance = engine.logged("Step", self._advance)
        self._logged_diffuse = engine.logged("Diffuse", self._diffuse)
        self._logged_euler = engine.logged("Convect", self._euler)
        self._logged_evaluate = engine.logged("Evaluate", self._evaluate)

    def _add_limiters(
        self, spaces: Sequence[Space], fluxes: Sequence[Flux | None], bounds: Sequence[Bounds]
    ) -> None:
        """Each is imported only if it is needed, so that only then is it compiled."""
        model, engine = self._model, spaces[0].engine
        if model.tvb is not None:
            from hoc_petsc.scheme.split.tvb import Tvb

            self._tvb = Tvb(model, model.tvb, spaces, fluxes)
            for number, scheme in enumerate(self.fields):
                if scheme.flux:
                    scheme.add_tvb = functools.partial(self._tvb.add_divergence, number)
        pairs = zip(model.equations, bounds, strict=True)
        if any(each.name in each.source.variables and ends.any_finite for each, ends in pairs):
            from hoc_petsc.scheme.split.terms.sinks import Sinks

            self._sinks = Sinks(model, engine.piece, bounds, self.faults)
        engine.compile_kernels()

    def _load_initial_data(self, model: Model, engine: Engine) -> None:
        for equation, field in zip(model.equations, self.state.fields, strict=True):
            values_at_nodes(engine, equation.initial, model.start, field.owned)
        for equation in model.equations:
            for quantity in (*equation.flux, equation.source):
                if not quantity.is_zero:
                    values_at_nodes(engine, quantity, model.start, engine.work, **self.state.values)

    def masses(self, field: int) -> Expression:
        return self.fields[field].space.volumes() * of(self.state.fields[field].data)

    def variance_sums(self) -> list[VarianceSums]:
        return [
            variance_sums(scheme.space, field, equation.uniform_diffusivity)
            for (scheme, field), equation in zip(self._pairs, self._model.equations, strict=True)
        ]

    def measure_rates(self, time: float) -> Array:
        """A velocity's speeds are the largest since the last measurement."""
        rates = self._meter.measure(self.state, time)
        for number, velocity in self._velocities.items():
            velocity.update(time)
            rates[number, :-1] = velocity.peaks
            velocity.reset_peaks()
        return rates

    def largest_step(self, rates: Array) -> float:
        return self._limits.largest(rates)

    def explain_limit(self, rates: Array) -> tuple[str, str]:
        return self._limits.explain(rates)

    def complaints(self, step: float, rates: Array) -> Warnings:
        return self._limits.complaints(step, rates)

    def courant_numbers(self, step: float, rates: Array) -> Array:
        return step * rates[:, :-1] / [axis.spacing for axis in self._model.axes]

    def setup_warnings(self) -> Warnings:
        return self._outflow_warnings(self._model.start)

    def solution_warnings(self, time: float, rates: Array) -> Warnings:
        spaces = [each.space for each in self.fields]
        yield from front_warnings(self._model, spaces, self.state, time, rates)
        yield from self._outflow_warnings(time)

    def _outflow_warnings(self, time: float) -> Warnings:
        for scheme in self.fields:
            yield from scheme.outflows.warnings(self.state, time)

    def set_step(self, step: float, rates: Array) -> None:
        self._set_step(step, rates, [0] * len(self.fields))

    def _set_step(self, step: float, rates: Array, cycles: Sequence[int]) -> None:
        self._step, self._rates = step, rates
        if self._tvb:
            self._speeds = rates[:, :-1] * (1.0 if self.rates_are_constant else _SPEED_MARGIN)
        rows = rates.tolist()
        if self._sinks:
            self._spans = [self._limits.reaction_span(step, row) for row in rows]
        for scheme, row, count in zip(self.fields, rows, cycles, strict=True):
            scheme.diffusion.set_step(step, count)
            scheme.dirichlet.set_step(step, row)

    def advance(self, start: float, end: float) -> None:
        if self.on_unlimited and (self._tvb or any(each.limiter.active for each in self.fields)):
            self._show_unlimited(start, end, self.on_unlimited)
        self._logged_advance(start, end)

    def _show_unlimited(self, start: float, end: float, show: Callable[[State], None]) -> None:
        """Take the step without its limiters, and take it back."""
        before = [field.memory.copy() for field in self.state.fields]
        kept = self.faults.first, self._has_run_out, [each.add_tvb for each in self.fields]
        with ExitStack() as lifted:
            for scheme in self.fields:
                lifted.enter_context(scheme.limiter.lifted())
                scheme.add_tvb = None
            self._logged_advance(start, end)
        show(self.state)
        # A callable may refuse values beyond the bounds, which is no fault of the run's.
        self.faults.first, self._has_run_out, tvb = kept
        for (scheme, field), memory, add_tvb in zip(self._pairs, before, tvb, strict=True):
            field.memory[:], scheme.add_tvb = memory, add_tvb

    def advance_with_estimate(self, start: float, end: float, before: State) -> LocalErrors:
        """By step doubling, since no embedded pair sees the splitting error.

        Each half step has all the cycles of diffusion, so that their error shows too.
        """
        step, middle = self._step, time_in_step(start, end, 0.5)
        self._has_run_out = False
        self._set_step(step / 2, self._rates, [each.diffusion.cycles for each in self.fields])
        self._logged_advance(start, middle)
        self._logged_advance(middle, end)
        errors = [field.owned.copy() for field in self.state.fields]
        self.state.copy_from(before)
        self.set_step(step, self._rates)
        self.advance(start, end)
        for error, field in zip(errors, self.state.fields, strict=True):
            error -= field.owned
            error *= 4 / 3  # Richardson's factor for second order.
        if self._switches or (self._sinks and self._team.maximum([self._has_run_out])[0]):
            # The error is then of first order: test_a_sink_in_a_flow_takes_few_steps.
            return LocalErrors([np.zeros_like(each) for each in errors], errors)
        return LocalErrors(errors)

    def _advance(self, start: float, end: float) -> None:
        """One step. Afterwards each field's gains and each limiter's clamped mass are its own."""
        self._times = start, end
        for scheme, field in self._pairs:
            field.gains.fill(0.0)
            scheme.limiter.clamped = 0.0
        if self._bounded:
            self._begin_sides(start, end)
        self._logged_diffuse()
        for scheme, field in self._bounded:
            scheme.dirichlet.note_first_half(field)
        self._integrator.convect(self._logged_euler, self.state, self._spare)
        self._logged_diffuse()
        for scheme, field in self._bounded:
            scheme.dirichlet.impose(field, end)
        for outflows in self._changing_outflows:
            outflows.note_velocity()

    def _begin_sides(self, start: float, end: float) -> None:
        for scheme, field in self._bounded:
            if scheme.dirichlet.changes_in_time:  # The values may just have jumped.
                scheme.dirichlet.impose(field, start)
        for scheme, field in self._bounded:
            if scheme.dirichlet.needs_balance:
                scheme.evaluate(self.state, start)
            source = scheme.source.values if scheme.source else None
            scheme.dirichlet.begin(field, (start, end), scheme.fluxes_near, source)

    def _diffuse(self) -> None:
        for scheme, field in self._pairs:
            scheme.diffusion.half_step(field)

    def _evaluate(self, state: State, time: float) -> None:
        for scheme in self.fields:
            scheme.evaluate(state, time)
        if self._sinks and self._sinks.limit(state, time, self._sources, self._spans):
            self._has_run_out = True
            for scheme in self.fields:
                if scheme.source:
                    scheme.source.weigh()
        if self._tvb:
            self._tvb.evaluate(state, time, self._speeds)

    def _euler(self, outs: State, bases: State, state: State, stage: Stage) -> None:
        # Every flux and source is taken before any field changes: `outs` may be `state`.
        self._logged_evaluate(state, time_in_step(*self._times, stage.start))
        step = stage.size * self._step
        for number, scheme in enumerate(self.fields):
            scheme.euler(outs.fields[number], bases.fields[number], stage, step)

    def close(self) -> None:
        for scheme in self.fields:
            scheme.diffusion.close()
        for space in self._spaces.values():
            space.close()
