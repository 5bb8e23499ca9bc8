"""Finite differences. `differences` explains the scheme, and `cell_means` its conservative variant."""

from collections.abc import Mapping
from dataclasses import replace

from fieldfit.core import Array, Discretization, Model, make_patches
from fieldfit.plugins.discretizers import DifferenceOptions
from fieldfit.plugins.discretizers.cell_means import CellMeanScheme
from fieldfit.plugins.discretizers.central import assemble_central
from fieldfit.plugins.discretizers.differences import DifferenceScheme

_KEY = "method.discretizer"


class FiniteDifferences:
    def __init__(self, options: DifferenceOptions) -> None:
        self.options = options

    def discretize(self, model: Model) -> Discretization:
        patches = make_patches(model, self.options.points, self.options.grading)
        if model.has_point_sources and (self.options.stencil > 3 or self.options.upwind):
            raise model.error(
                _KEY,
                "a point source needs a scheme that conserves what enters, and `stencil` and `upwind` do "
                "not. Remove them, or use the discretizer fv or tvd.",
            )
        if self.options.conservative or model.has_point_sources:
            return assemble_central(CellMeanScheme(model, patches), self.options)
        upwind = self._directions(model)
        width = max(self.options.stencil, 5 * any(name.startswith("biased") for name in upwind.values()))
        for region, patch in zip(model.regions, patches, strict=True):
            if min(patch.opened.nodes.shape, default=width) < width:
                key = f"{_KEY if region.points is None else region.key}.points"
                raise model.error(key, f"a formula of {width} points needs at least as many. Use more.")
        scheme = DifferenceScheme(model, patches, self.options.stencil, upwind)
        discretization = assemble_central(scheme, self.options)
        for field in {field for field, _ in upwind} - scheme.upwinded:
            message = f"no equation has an advection term in '{field}'. Remove this key."
            raise model.error(f"{_KEY}.upwind.{field}", message)
        axes = range(len(model.coordinates))
        safe = [f.equation.key for f in model.fields.values() if all((f.name, i) in upwind for i in axes)]

        def review(inputs: Mapping[str, float], t: float, state: Array) -> dict[str, str]:
            oscillating = discretization.review(inputs, t, state)
            return {key: text for key, text in oscillating.items() if key not in safe} | scheme.warnings

        return replace(discretization, review=review)

    def _directions(self, model: Model) -> dict[tuple[str, int], str]:
        directions: dict[tuple[str, int], str] = {}
        for field, given in (self.options.upwind or {}).items():
            key = f"{_KEY}.upwind.{field}"
            if field not in model.fields:
                raise model.error(
                    key, f"there is no field '{field}'. Choose from: {', '.join(model.fields)}."
                )
            each = dict.fromkeys(model.coordinates, given) if isinstance(given, str) else given
            for name, direction in each.items():
                if name not in model.coordinates:
                    remedy = f"Choose from: {', '.join(model.coordinates)}."
                    raise model.error(f"{key}.{name}", f"there is no coordinate '{name}'. {remedy}")
                directions[field, model.coordinates.index(name)] = direction
        return directions
