"""From the tables of a problem file to a `Model`."""

import math
import re
from collections.abc import Mapping
from typing import Any

from fieldfit.base.errors import suggest
from fieldfit.base.findings import CodedWarning
from fieldfit.base.section import Section
from fieldfit.model import hints
from fieldfit.model.checks import check, check_rates, ignored_curvature
from fieldfit.model.conditions import with_conditions_checked
from fieldfit.model.model import (
    Constraint,
    Equation,
    Event,
    Grading,
    Model,
    Observable,
    Region,
    Unknown,
    by_side,
    varies,
)
from fieldfit.model.names import define_names
from fieldfit.model.parameters import read_parameter
from fieldfit.model.point_sources import with_point_sources_checked
from fieldfit.model.reduction.space_order import of_second_order_in_space
from fieldfit.model.reduction.split_forms import with_split_forms_joined
from fieldfit.model.reduction.time_order import of_first_order_in_time
from fieldfit.model.rings import check_rings
from fieldfit.model.scope import Scope, settled
from fieldfit.model.tables.fitted import with_smoothness
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import ZERO, Expr, constant, names, node
from fieldfit.symbolic.parser import mentioned


def read_model(root: Section) -> Model:
    domain, regions = root.section("domain"), root.section("regions")
    coordinates = _coordinates(domain, regions)
    scope = Scope(coordinates, list(regions))
    for name in coordinates:
        scope.declare(domain, name, node("coordinate", value=name))
    for key, op in (("parameters", "input"), ("fields", "field"), ("states", "state")):
        for name in root.section(key):
            scope.declare(root.section(key), name, node(op, value=name))
    variables: set[str] = set()
    for data in (
        root.section("data"),
        *map(root.section("experiments").section, root.section("experiments")),
    ):
        for name in data.items("variables"):
            if not (isinstance(name, str) and name in variables):
                scope.declare(
                    Section({}, data.key("variables"), root.file), name, node("variable", value=str(name))
                )
                variables.add(name)
    parameters = {
        name: read_parameter(root.section("parameters"), name) for name in root.section("parameters")
    }
    warnings: list[CodedWarning] = []
    constants = define_names(root, scope, warnings)
    if root.section("fields") and not coordinates:
        raise root.error("fields", "fields need a coordinate, as in [domain] x = [0, 1]. Else use [states].")
    geometry = domain.choice("geometry", ["slab", "cylinder", "sphere"])
    if geometry != "slab" and "r" not in coordinates:
        raise domain.error("geometry", f"a {geometry} needs a radial coordinate. Name it r.")
    t_start = scope.fixed_expression(domain, "t_start") if "t_start" in domain else ZERO
    if not constants.keys() >= set(names(t_start, "input")):
        raise domain.error("t_start", "the start cannot be a parameter. Fit the time of a switch instead.")
    model = Model(
        constants=constants,
        parameters=with_smoothness(root.section("tables"), parameters),
        coordinates=coordinates,
        geometry=geometry,
        t_start=float(evaluate(t_start, constants)),
        regions=_regions(domain, regions, scope),
        fields={name: _unknown(root.section("fields"), name, scope) for name in root.section("fields")},
        states={name: _unknown(root.section("states"), name, scope) for name in root.section("states")},
        events=[_event(root, index, scope) for index in range(len(root.items("events")))],
        observables={
            name: _observable(root.section("observables"), name, scope)
            for name in root.section("observables")
        },
        constraints=[
            _constraint(root.section("constraints"), name, scope) for name in root.section("constraints")
        ],
        derived={
            name: scope.fixed_expression(root.section("derived"), name) for name in root.section("derived")
        },
        file=root.file,
        warnings=warnings,
        stops=_stops(root.section("stop"), scope),
        periodic=_periodic(domain, coordinates),
    )
    if root.section("steady") and not model.starts_steady:
        raise root.error(
            "steady", 'nothing starts from a steady state. Set initial = "steady", or remove this.'
        )
    if not model.observables:
        raise root.error("observables", 'name at least one, as in [observables] y = "at(u, 0.5)".')
    check(model)
    warnings.extend(ignored_curvature(model))
    for name in coordinates if regions else ():
        _check_cover(domain, name, scope, model)
    check_rings(model)
    model = with_conditions_checked(with_split_forms_joined(with_point_sources_checked(model)))
    model = of_first_order_in_time(of_second_order_in_space(model))
    check_rates(model)
    return model


def _coordinates(domain: Section, regions: Section) -> list[str]:
    coordinates = [name for name, value in domain.content.items() if _is_range(name, value)]
    for name in domain:
        if name not in coordinates and len(name) < 3:
            raise domain.error(name, f"give the two ends of this coordinate, as in {name} = [0, 1].")
    domain.allow([*coordinates, "geometry", "t_start", "periodic"])
    if regions and not coordinates:
        first = regions.section(next(iter(regions)))
        coordinates = [name for name in first if name not in ("points", "grading")][:1]
    if regions and len(coordinates) != 1:
        raise regions.error("", "regions need exactly one coordinate, as in [domain] x = [0, 1].")
    if len(coordinates) > 3:
        raise domain.error(coordinates[3], "a domain has at most three coordinates. Remove one.")
    return coordinates


def _is_range(name: str, value: Any) -> bool:
    """A coordinate may itself be called periodic."""
    return isinstance(value, list | tuple) and (
        name != "periodic" or not all(isinstance(x, str) for x in value)
    )


def _periodic(domain: Section, coordinates: list[str]) -> list[str]:
    periodic = [] if "periodic" in coordinates else list(domain.items("periodic"))
    for name in periodic:
        if name not in coordinates:
            raise domain.error("periodic", f"there is no coordinate '{name}'. {suggest(name, coordinates)}")
    return periodic


def _ends(section: Section, name: str, scope: Scope) -> tuple[Expr, Expr]:
    section.require(name, "[0, 1]")
    if len(section.items(name)) != 2:
        raise section.error(name, f"give exactly two ends, as in {name} = [0, 1].")
    low, high = (scope.fixed_expression(section, name, end) for end in section.items(name))
    return low, high


def _regions(domain: Section, regions: Section, scope: Scope) -> list[Region]:
    if not regions:
        ends = {name: _ends(domain, name, scope) for name in scope.coordinates}
        return [Region("", ends)] if ends else []
    found = []
    for name in regions:
        region = regions.section(name)
        region.allow([*scope.coordinates, "points", "grading"])
        grading: Grading | None = None
        if "grading" in region:
            is_list = isinstance(region.content["grading"], list | tuple)
            grading = region.numbers("grading") if is_list else region.number("grading", 1.0)
        ends = {x: _ends(region, x, scope) for x in scope.coordinates}
        found.append(Region(name, ends, region.integer("points", None), grading))
    return found


def _check_cover(domain: Section, name: str, scope: Scope, model: Model) -> None:
    if name in domain:
        stated = [model.at_start(end) for end in _ends(domain, name, scope)]
        covered = [model.at_start(model.regions[i].ends[name][i]) for i in (0, -1)]
        if max(abs(a - b) for a, b in zip(stated, covered, strict=True)) > 1e-9 * (covered[1] - covered[0]):
            raise domain.error(name, f"the regions cover {covered}, not {stated}. Make the ends agree.")


def _unknown(parent: Section, name: str, scope: Scope) -> Unknown:
    section = parent.section(name)
    of_fields = ["boundary", "interface", "on"] if parent.path == "fields" else []
    section.allow(["equation", "initial", "initial_rate", "guess", *of_fields])
    section.require("equation", f'"dt({name}) = ..."')
    equation = scope.regional_equation(section, "equation")
    if equation.residual.has("dt"):
        section.require("initial", "0")
    boundary, interface = section.section("boundary"), section.section("interface")
    sides = [f"{x}_{side}" for x in scope.coordinates for side in ("min", "max")]
    boundary.allow(sides)
    if "on" in section and len(scope.coordinates) == 1:
        raise section.error("on", "with one coordinate a boundary is a point. Move this to [states].")
    interface.allow(scope.regions)
    steady = section.content.get("initial") == "steady" and not scope.declares("steady")
    if "guess" in section and not steady:
        raise section.error("guess", 'this goes with initial = "steady". Otherwise give it as `initial`.')
    start = "guess" if steady else "initial"
    return Unknown(
        name,
        section.path,
        equation,
        scope.regional_expression(section, start) if start in section else ZERO,
        by_side(_conditions(boundary, scope)),
        _conditions(interface, scope),
        section.choice("on", sides) if "on" in section else None,
        steady,
        scope.regional_expression(section, "initial_rate") if "initial_rate" in section else None,
    )


def _conditions(section: Section, scope: Scope) -> dict[str, list[Equation]]:
    """Each key holds one equation or a list of them."""
    lists = {key: each if isinstance(each, list | tuple) else [each] for key, each in section.content.items()}
    return {key: [scope.equation(section, key, text) for text in texts] for key, texts in lists.items()}


def _event(root: Section, index: int, scope: Scope) -> Event:
    key = f"events[{index + 1}]"
    event = Section({key: root.items("events")[index]}, "", root.file).section(key)
    event.allow(["time", "when", "at_start", "set"])
    if ("time" in event) == ("when" in event):
        raise event.error(
            "time", 'give either a time, as in time = 1.0, or a condition, as in when = "T > 1".'
        )
    event.require("set", '{ v = "v + dose" }')
    changes = event.section("set")
    unknowns = [*root.section("fields"), *root.section("states")]
    changes.allow([*unknowns, *(rate for name in unknowns if (rate := f"dt({name})") in changes.content)])
    values = {name: scope.regional_expression(changes, name) for name in changes}
    if "when" in event:
        if isinstance(text := event.content["when"], str) and re.search("(?<![<>=!])=(?!=)", text):
            raise event.error("when", hints.for_exact_value(of_time="t" in mentioned(text)))
        at_start = event.flag("at_start", False) if "at_start" in event else None
        return Event(constant(math.inf), values, key, scope.expression(event, "when"), at_start)
    if "at_start" in event:
        raise event.error("at_start", "this goes with `when`. Remove it.")
    remedy = ' For a condition, write `when` in place of `time`, as in when = "T > 1".'
    return Event(scope.fixed_expression(event, "time", remedy=remedy), values, key)


def _observable(observables: Section, name: str, scope: Scope) -> Observable:
    if not isinstance(observables.content[name], Mapping):
        return Observable(scope.expression(observables, name), observables.key(name))
    entry = observables.section(name)
    entry.allow(["value", "average", "sigma", "relative_sigma"])
    value = scope.expression(entry, "value")
    noise = entry.positive("sigma", None), entry.positive("relative_sigma", None)
    if value.has("variable") and entry.flag("average", False):
        remedy = "Integrate the part without it in a state, or divide the measurements by its factor."
        raise entry.error("average", f"a column under `variables` has no mean over time. {remedy}")
    return Observable(value, entry.path, entry.flag("average", False), *noise)


def _stops(section: Section, scope: Scope) -> dict[str, Expr]:
    """`false` drops a condition that the file inherits."""
    return {section.key(n): scope.expression(section, n) for n in section if section.content[n] is not False}


def _constraint(constraints: Section, name: str, scope: Scope) -> Constraint:
    text, times = constraints.content[name], []
    if isinstance(text, Mapping):
        entry = constraints.section(name)
        entry.allow(["require", "times"])
        text, times = entry.require("require", '"a <= b"'), entry.times("times")
    left, sign, right = scope.relation(constraints, name, text, "<=", ">=", "=", "==", "<", ">")
    value = settled(right - left if "<" in sign else left - right)
    if varies(value) and not times:
        example = '{ require = "...", times = [1, 2] }'
        raise constraints.error(name, f"a constraint on the solution needs its times, as in {example}.")
    return Constraint(value, sign in ("=", "=="), times, constraints.key(name))
