"""From a scheme to the whole discretized system: equations, conditions, outputs and events."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Indices
from fieldfit.base.errors import InputError
from fieldfit.discretization.discretizer import Block, Discretization, Output
from fieldfit.discretization.gradients import gradient
from fieldfit.discretization.grid import Patch, Place, Site
from fieldfit.discretization.outside import nan_if_outside
from fieldfit.discretization.peclet import PecletReview, artificial_diffusion
from fieldfit.discretization.probes import concatenated, is_rigid, node_positions, probe, sampled
from fieldfit.discretization.scheme import Scheme
from fieldfit.model.derivatives import coefficient, expanded
from fieldfit.model.model import Event, Observable, depends_on_position, in_region, local_parts
from fieldfit.model.rings import floats
from fieldfit.symbolic.calculus import time_derivative
from fieldfit.symbolic.expression import ZERO, Expr, call, constant, names, node, rewrite, total
from fieldfit.symbolic.linear import apply, combine, selection

_Rows = dict[tuple[int, Site], Expr]
"""By axis and end, what takes the place of a field's equation there."""


def assemble(scheme: Scheme, *, artificial_diffusion: float = 0.0) -> Discretization:
    """With `artificial_diffusion` at 1, just enough is added to keep central advection from oscillating."""
    return _Assembly(scheme, artificial_diffusion).finish()


class _Assembly:
    def __init__(self, scheme: Scheme, damping: float) -> None:
        self.damping = damping
        self.scheme, self.model, self.unknowns = scheme, scheme.model, scheme.unknowns
        self.blocks: list[Block] = []
        self.conditions: list[tuple[str, Indices]] = []
        self.auxiliary_keys: dict[Expr, str] = {}

    def finish(self) -> Discretization:
        self._add_fields()
        for name in self.model.states:
            self._add(name, self.unknowns.states[name], None, {})
        jumps = [self._jump(event) for event in self.model.events]
        outputs = {name: self._output(observable) for name, observable in self.model.observables.items()}
        stops = {key: self._stop(key, condition) for key, condition in self.model.stops.items()}
        self._add_auxiliaries()
        return Discretization(
            blocks=self.blocks,
            border=self.unknowns.size - self.unknowns.band,
            outputs=outputs,
            jumps=jumps,
            conditions=self.conditions,
            stops=stops,
            stored=list(self.scheme.stored),
            review=PecletReview(self.scheme, self.damping),
        )

    @contextmanager
    def _reading(self, key: str) -> Iterator[None]:
        """Attribute to a key the errors and the auxiliary unknowns that arise from it."""
        try:
            yield
        except InputError as error:
            raise self.model.error(error.key or key, error.message) from None
        self.auxiliary_keys = dict.fromkeys(self.unknowns.auxiliary, key) | self.auxiliary_keys

    def _add_fields(self) -> None:
        rows: dict[tuple[str, Place], Expr] = {}
        for pair in self.model.interfaces if self.model.fields else ():
            before, after = (self.scheme.patches[index] for index in pair)
            ends = before.nodes.moved(0, Site.HIGH), after.nodes.moved(0, Site.LOW)
            region = self.model.regions[after.index]
            with self._reading(region.key):
                rows |= self.scheme.interface_rows(*ends)
            for name, field in self.model.fields.items():
                for end in ends:
                    self._note(f"{field.key}.interface.{region.name}", name, end, 0)
        for patch in self.scheme.patches:
            for name in self.model.fields:
                replaced = {
                    (0, end.sites[0]): row
                    for (field, end), row in rows.items()
                    if (field, end.patch) == (name, patch)
                }
                replaced |= self._boundary_rows(name, patch)
                self._add(name, self.unknowns.own[name][patch.index], patch, replaced)

    def _boundary_rows(self, name: str, patch: Patch) -> _Rows:
        rows = {}
        for i, axis in enumerate(patch.axes):
            for site, outermost in ((Site.LOW, 0), (Site.HIGH, -1)):
                condition = self.model.fields[name].boundary.get(f"{axis.name}_{site.value}")
                if condition is None or patch is not self.scheme.patches[outermost]:
                    continue
                end = self.scheme.home(name, patch).moved(i, site)
                self._note(condition.key, name, end, i)
                if (row := self.scheme.closure(patch, i, site).rows.get(name)) is None:
                    continue
                if self.scheme.order(row, i) > 0:
                    self.scheme.refuse_source_at(end, i, name)
                with self._reading(condition.key):
                    rows[i, site] = self.scheme.value(row + nan_if_outside(self.model, row), end)
                    if not local_parts(row, "field"):
                        # A condition on far values alone would leave the band singular.
                        here = self.scheme.value(node("field", value=name), end)
                        rows[i, site] += here - self.unknowns.standing_for(here)
        return rows

    def _note(self, key: str, name: str, end: Place, axis: int) -> None:
        indices = self.unknowns.own[name][end.patch.index].value.array
        pick = self.scheme.home(name, end.patch).end_selection(axis, end.sites[axis])
        self.conditions.append((key, indices[pick.indices]))

    def _add(self, name: str, unknowns: Expr, patch: Patch | None, replaced: _Rows) -> None:
        unknown = self.model.fields[name] if patch else self.model.states[name]
        key, initial_key = unknown.equation.key, f"{unknown.key}.initial"
        with self._reading(key):
            residual = (
                self.scheme.residual(name, patch)
                if patch
                else self.scheme.value(unknown.equation.residual, None)
            )
            home = self.scheme.home(name, patch) if patch else None
            residual += self.scheme.value(nan_if_outside(self.model, unknown.equation.residual), home)
            if patch and self.damping:
                residual += artificial_diffusion(self.scheme, name, patch, self.damping)
        with self._reading(initial_key):
            initial = self.scheme.value(unknown.initial, home)
        for (axis, site), row in replaced.items():  # in a corner the last coordinate's condition wins
            assert patch is not None
            pick = self.scheme.home(name, patch).end_selection(axis, site)
            residual = combine([(sparse.eye_array(unknowns.size) - pick.T @ pick, residual), (pick.T, row)])
        if patch and patch.index == 0 and floats(self.model, name):
            with self._reading(key):
                residual += self._anchor(name, patch)
        read = any(name in names(o.value, "field") for o in self.model.observables.values())
        split = any(field.hidden and field.algebraic for field in self.model.fields.values())
        auxiliary = split and unknown.hidden and patch is not None and not read
        self.blocks.append(
            Block(unknowns, residual, initial, key, initial_key, unknown.algebraic, auxiliary=auxiliary)
        )

    def _anchor(self, name: str, patch: Patch) -> Expr:
        """A term that is zero, but keeps the band regular where only far values fix a field's level."""
        home, equation = (
            self.scheme.home(name, patch),
            expanded(self.model, self.scheme.equation(name, patch)),
        )
        size = total(  # that of the other entries in its row, in any units
            call("abs", coefficient(equation, term)) / (axis.length * float(axis.spacing.mean())) ** order
            for axis in patch.axes
            for slope in [gradient(name, axis.name)]
            for order, term in ((1, slope), (2, node("d", slope, value=axis.name)))
        )
        pick = selection([np.ravel_multi_index([n // 2 for n in home.shape], home.shape)], home.size)
        here = apply(pick, self.unknowns.own[name][0])
        return apply(
            pick.T, apply(pick, self.scheme.value(size, home)) * (here - self.unknowns.standing_for(here))
        )

    def _jump(self, event: Event) -> dict[Expr, Expr]:
        changes = {}
        for name, e in event.changes.items():
            with self._reading(f"{event.key}.set.{name}"):
                if name in self.model.states:
                    changes[self.unknowns.states[name]] = self._rate_free(
                        self.scheme.value(e, None), event.key
                    )
                for patch, unknowns in zip(
                    self.scheme.patches, self.unknowns.own.get(name, ()), strict=False
                ):
                    home = self.scheme.home(name, patch)
                    changes[unknowns] = self._rate_free(self.scheme.sharp_value(e, home), event.key)
        return changes

    def _stop(self, key: str, condition: Expr) -> Expr:
        with self._reading(key):
            if not depends_on_position(condition):
                return self._rate_free(self.scheme.value(condition, None), key)
            places = [patch.nodes for patch in self.scheme.patches]
            each = [self.scheme.sharp_value(in_region(condition, p.patch.index), p) for p in places]
            return self._rate_free(concatenated(each, [p.size for p in places]), key)

    def _output(self, observable: Observable) -> Output:
        e, positions, key = observable.value, observable.positions, observable.key
        e += nan_if_outside(self.model, e)
        with self._reading(key):
            if not depends_on_position(e):
                values, sampling, positions = (
                    self.scheme.value(e, None),
                    sparse.eye_array(1, format="csr"),
                    None,
                )
            elif positions is None or is_rigid(self.scheme):
                values, sampling = sampled(self.scheme, e, positions)
                positions = node_positions(self.scheme) if positions is None else positions
            else:
                values = probe(self.scheme, e, [constant(x) for x in positions.T], len(positions))
                sampling = sparse.eye_array(len(positions), format="csr")
        integral = None
        if observable.average:
            integral = self.unknowns.added(sampling.shape[0])
            self.blocks.append(
                Block(integral, time_derivative(integral) - apply(sampling, values), ZERO, key, key)
            )
        if values.has("rate"):
            values = self._rate_free(apply(sampling, values), key)
            sampling = sparse.eye_array(sampling.shape[0], format="csr")
        return Output(values, sampling, positions, integral)

    def _rate_free(self, e: Expr, key: str) -> Expr:
        """`e`, or unknowns that equal it if it holds rates: an integrator returns only the state."""
        if not e.has("rate"):
            return e
        unknowns = self.unknowns.added(e.size)
        self.blocks.append(Block(unknowns, unknowns - e, ZERO, key, key, guessed=True, passive=True))
        return unknowns

    def _add_auxiliaries(self) -> None:
        definitions: dict[Expr, Expr] = {}
        while waiting := [e for e in self.unknowns.auxiliary if e not in definitions]:
            for e in waiting:
                with self._reading(self.auxiliary_keys[e]):
                    definitions[e] = self.scheme.value(e, None)
        initial = {block.unknowns: block.initial for block in self.blocks}
        for e, definition in reversed(definitions.items()):  # an inner one was found after its outer one
            unknown, key = self.unknowns.auxiliary[e], self.auxiliary_keys[e]
            initial[unknown] = rewrite(
                definition, lambda x: initial.get(x, ZERO) if x.op in ("unknown", "rate") else None
            )
            self.blocks.append(Block(unknown, unknown - definition, initial[unknown], key, key, guessed=True))
