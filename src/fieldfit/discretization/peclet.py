"""The cell Péclet number |velocity| h / diffusivity. Above 2, central differences oscillate.

Artificial diffusion of strength s raises the diffusivity D to √(D² + (s |velocity| h/2)²). For s = 1 the
number then stays below 2. What is added is smooth in the parameters, and of second order in h once D leads.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.discretization.gradients import gradient, slope, with_slopes, without_slopes
from fieldfit.discretization.grid import Patch, Site
from fieldfit.discretization.scheme import Scheme
from fieldfit.model.derivatives import coefficient
from fieldfit.model.model import local_parts
from fieldfit.symbolic.calculus import partial, substitute
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import ZERO, Expr, call, constant, node, total
from fieldfit.symbolic.linear import apply, scaled


def _transport(scheme: Scheme, name: str, patch: Patch) -> Iterator[tuple[int, Expr, Expr]]:
    """Each axis along which a field is advected, with the factors of its first and second derivative."""
    model, home = scheme.model, scheme.home(name, patch)
    for i, axis in enumerate(patch.axes):
        e = with_slopes(model, scheme.equation(name, patch), axis.name)
        # Steep nonlinear diffusion is not advection, so the field's own slope is left out.
        velocity = substitute(partial(e, slope(name)), {slope(name): ZERO})
        if velocity is ZERO or home.sites[i].is_end:
            continue
        diffusivity = coefficient(e, node("d", gradient(name, axis.name), value=axis.name))
        radius = node("coordinate", value=axis.name)
        if axis.power:  # nor is the curvature of the coordinates
            velocity -= axis.power * diffusivity / radius
        v, d = (scheme.value(without_slopes(x, axis.name), home) for x in (velocity, diffusivity))
        if axis.power:
            v = call("where", scheme.value(radius, home), v, 0)
        yield i, v, d


def _raised(diffusivity: Expr, velocity: Expr, width: Expr, strength: float) -> Expr:
    added = strength / 2 * velocity * width
    return call("sqrt", diffusivity * diffusivity + added * added) if strength else call("abs", diffusivity)


def artificial_diffusion(scheme: Scheme, name: str, patch: Patch, strength: float) -> Expr:
    """What to add to a field's residual. It passes between cells only, so the boundary fluxes stay."""
    home, equation, terms = scheme.home(name, patch), scheme.equation(name, patch), []
    field = node("field", value=name)
    storage = total(coefficient(equation, e) * partial(e.args[0], field) for e in local_parts(equation, "dt"))
    for i, velocity, diffusivity in _transport(scheme, name, patch):
        axis, faces = patch.axes[i], home.moved(i, Site.FACES)
        difference = home.along(i, axis.to_faces(-1.0, 1.0))
        # The equation may be written with either sign.
        sign = call("sign", -diffusivity if storage is ZERO else scheme.value(storage, home))
        v, d = (apply(abs(difference) / 2, e) for e in (velocity, diffusivity))
        width = faces.spread(i, constant(axis.spacing)) * axis.length
        area = faces.spread(i, axis.coordinate(axis.points(Site.FACES)) ** axis.power)
        conductance = (_raised(d, v, width, strength) - call("abs", d)) * area / width
        loss = apply(difference.T, conductance * apply(difference, scheme.value(field, home)))
        terms.append(sign * scaled(home.spread(i, 1 / axis.volumes(axis.power)), loss))
    return total(terms)


class PecletReview:
    def __init__(self, scheme: Scheme, strength: float) -> None:
        self._scheme, self._strength = scheme, strength

    def __call__(self, inputs: Mapping[str, float], t: float, state: Array) -> dict[str, CodedWarning]:
        warnings = {}
        for key, advection, diffusion in self._terms:
            with np.errstate(all="ignore"):
                numbers = np.divide(*(evaluate(e, inputs, t, state) for e in (advection, diffusion)))
            largest = np.nanmax(np.append(numbers, 0))
            if largest > 2 * (1 + 1e-9):
                more = "" if np.isinf(largest) else f"{np.ceil(10 * largest / 2) / 10:g} times the points or "
                warnings[key] = CodedWarning(
                    Code.CELL_PECLET,
                    f"the cell Péclet number reaches {largest:.3g}. Above 2, central differences oscillate "
                    f"at steep fronts. Use {more}an upwind discretizer such as tvd.",
                )
        return warnings

    @cached_property
    def _terms(self) -> list[tuple[str, Expr, Expr]]:
        return list(self._find()) if self._scheme.central else []

    def _find(self) -> Iterator[tuple[str, Expr, Expr]]:
        scheme = self._scheme
        for name, field in scheme.model.fields.items():
            # Above the second order it is not diffusion that keeps a front smooth.
            for patch in () if field.algebraic or field.equation.gradient_of else scheme.patches:
                for i, v, d in _transport(scheme, name, patch):
                    axis = patch.axes[i]
                    inner = constant(axis.spacing if axis.periodic else np.pad(axis.spacing[1:], 1))
                    widths = scheme.home(name, patch).spread(i, inner) * axis.length
                    yield field.equation.key, call("abs", v) * widths, _raised(d, v, widths, self._strength)
