"""The cell Péclet number |velocity| h / diffusivity. Above 2, central differences oscillate."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from fieldfit.core.values import Array
from fieldfit.lines.gradients import gradient, slope, with_slopes, without_slopes
from fieldfit.lines.scheme import Scheme
from fieldfit.model.conditions import coefficient
from fieldfit.symbolic.calculus import partial, substitute
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import ZERO, Expr, call, constant, node


class PecletReview:
    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme

    def __call__(self, inputs: Mapping[str, float], t: float, state: Array) -> dict[str, str]:
        warnings = {}
        for key, advection, diffusion in self._terms:
            with np.errstate(all="ignore"):
                numbers = evaluate(advection, inputs, t, state) / np.abs(
                    evaluate(diffusion, inputs, t, state)
                )
            largest = np.nanmax(np.append(numbers, 0))
            if largest > 2 * (1 + 1e-9):
                more = "" if np.isinf(largest) else f"{np.ceil(10 * largest / 2) / 10:g} times the points or "
                warnings[key] = (
                    f"the cell Péclet number reaches {largest:.3g}. Above 2, central differences oscillate "
                    f"at steep fronts. Use {more}an upwind discretizer such as tvd."
                )
        return warnings

    @cached_property
    def _terms(self) -> list[tuple[str, Expr, Expr]]:
        return list(self._find()) if self._scheme.central else []

    def _find(self) -> Iterator[tuple[str, Expr, Expr]]:
        scheme, model = self._scheme, self._scheme.model
        for name, field in model.fields.items():
            for patch in () if field.algebraic else scheme.patches:
                for i, axis in enumerate(patch.axes):
                    e = with_slopes(model, scheme.equation(name, patch), axis.name)
                    # Steep nonlinear diffusion is not advection, so the field's own slope is left out.
                    velocity = substitute(partial(e, slope(name)), {slope(name): ZERO})
                    if velocity is ZERO:
                        continue
                    diffusivity = coefficient(e, node("d", gradient(name, axis.name), value=axis.name))
                    if axis.power:  # nor is the curvature of the coordinates
                        velocity -= axis.power * diffusivity / node("coordinate", value=axis.name)
                    v, d = (
                        scheme.value(without_slopes(x, axis.name), patch.nodes)
                        for x in (velocity, diffusivity)
                    )
                    widths = patch.nodes.spread(i, constant(np.concatenate([[0], axis.spacing[1:], [0]])))
                    yield field.equation.key, call("abs", v) * widths * axis.length, d
