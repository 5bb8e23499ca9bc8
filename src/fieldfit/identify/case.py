"""From the tables of a case file to a checked `Case`."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.digest import digest
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.base.section import Section
from fieldfit.data import DATA_KEYS, limits
from fieldfit.identify.domain import Domain
from fieldfit.identify.geometry import box_coordinates, read_box, read_mesh, with_boundary
from fieldfit.identify.physics import STATE, Condition, Formula, Law, Physics
from fieldfit.identify.record import Record, read_record
from fieldfit.model.names import define_names
from fieldfit.model.parameters import read_parameter
from fieldfit.model.scope import Scope
from fieldfit.registry.choice import Choice, choose
from fieldfit.registry.descriptor import Kind
from fieldfit.symbolic.calculus import is_affine, partial, substitute
from fieldfit.symbolic.expression import ZERO, names, node

_SECTIONS = ("constants", "definitions", "tables", "domain", "transport", "boundary", "data", "method")
_KINDS = ("value", "gradient", "flux")


@dataclass(frozen=True)
class Settings:
    """`[method]`. docs/identify.md explains each key."""

    theta: float
    rtol: float
    eta: float
    kappa: float
    max_newton: int
    max_cgne: int
    substeps: int
    starts: int
    seed: int
    finalists: int
    solver: Choice


@dataclass(frozen=True)
class Trial:
    """`[data.simulate]`: data made from a known coefficient."""

    coefficient: Law
    times: Array


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    description: str
    document: Mapping[str, Any]
    coordinates: Sequence[str]
    domain: Domain
    physics: Physics
    t_start: float
    guess: Formula | None
    laws: Sequence[Law]
    data: Record | Trial
    noise: float
    settings: Settings
    warnings: list[CodedWarning]
    digest: str
    """Equal for two cases that have the same coefficient fields, whatever their laws."""


def read_case(document: Mapping[str, Any], file: Path | None, source: Any = None) -> Case:
    """`source` holds the data, if they are in no file."""
    root = Section(document, "", file)
    if "transport" not in root:
        raise root.error(
            "transport",
            "this section is missing. Add it, or use `fieldfit fit` for an ordinary problem.",
        )
    root.allow(["format", "name", "description", "parameters", "laws", *_SECTIONS])
    place, transport, data = map(root.section, ("domain", "transport", "data"))
    data.allow(["noise", "simulate", *(() if "simulate" in data else DATA_KEYS)])
    mesh, coordinates, groups = read_mesh(place) if "mesh" in place else (None, box_coordinates(place), {})
    reader = _Reader(root, coordinates)
    physics, laws = reader.physics(), reader.laws()
    settings, t_start = _settings(root.section("method")), place.number("t_start", 0.0)
    noise = reader.amount(data, "noise", "0.1")
    record = None if "simulate" in data else read_record(data, coordinates, source)
    domain = mesh or read_box(place, record)
    domain = with_boundary(domain, root.section("boundary"), coordinates, groups, reader.steady)
    content = [{key: document.get(key) for key in _SECTIONS if key not in ("data", "method")}, noise]
    content += [domain.points, domain.cells, domain.owners, settings.theta, settings.rtol, settings.kappa]
    content += [settings.eta, settings.max_newton, settings.max_cgne, reader.table_files()]
    if record:
        record = record.within(domain)
        if record.times[0] < t_start or record.times[-1] == t_start:
            raise record.error(
                f"the times run from {record.times[0]:g} to {record.times[-1]:g}, but the initial state is "
                f"at t = {t_start:g}. Give later times, or set domain.t_start."
            )
        content += [record.times, record.points, record.values]
    else:
        content += [data.content, settings.seed, settings.substeps]
    return Case(
        name=root.text("name", file.stem if file else "case"),
        description=root.text("description", ""),
        document=document,
        coordinates=coordinates,
        domain=domain,
        physics=physics,
        t_start=t_start,
        guess=reader.known(transport, "guess") if "guess" in transport else None,
        laws=laws,
        data=record or reader.trial(data.section("simulate"), t_start, len(domain.points)),
        noise=noise,
        settings=settings,
        warnings=reader.warnings + (record.warnings if record else []),
        digest=digest(*content),
    )


def _settings(method: Section) -> Settings:
    method.allow(option.name for option in fields(Settings))

    def within(name: str, default: Any, low: float, high: float) -> Any:
        value = (method.integer if isinstance(default, int) else method.number)(name, default)
        if not low <= value <= high:
            raise method.error(name, f"expected a value from {low:g} to {high:g}, but found {value:g}.")
        return value

    solver = method.content.get("solver", "ggn")
    return Settings(
        theta=within("theta", 1.0, 0.5, 1),
        rtol=within("rtol", 1e-9, 1e-14, 1e-4),
        eta=within("eta", 0.5, 0.01, 0.99),
        kappa=within("kappa", 1.0, 1, 1000),
        max_newton=within("max_newton", 5, 0, 1000),
        max_cgne=within("max_cgne", 50, 1, 10_000),
        substeps=within("substeps", 1, 1, 1000),
        starts=within("starts", 32, 1, 100_000),
        seed=within("seed", 0, 0, 2**63),
        finalists=within("finalists", 3, 1, 1000),
        solver=choose(Kind.SOLVER, {"name": "ggn", **solver} if isinstance(solver, Mapping) else solver),
    )


class _Reader:
    """Reads the expressions of one file."""

    def __init__(self, root: Section, coordinates: Sequence[str]) -> None:
        self.root, self.coordinates, self.scope = root, coordinates, Scope()
        self.warnings: list[CodedWarning] = []
        self.scope.define("u", STATE)
        for name in coordinates:
            self.scope.declare(root.section("domain"), name, node("coordinate", value=name))
        listed = root.section("parameters")
        for name in listed:
            self.scope.declare(listed, name, node("input", value=name))
        self.parameters = {name: read_parameter(listed, name) for name in listed}
        self.constants = define_names(root, self.scope, self.warnings)

    def formula(self, section: Section, name: str, value: Any = None) -> Formula:
        e = self.scope.expression(section, name, value)
        if e.has("dt", "before", "after"):
            raise section.error(name, "operators such as dt() have no meaning here. Remove them.")
        return Formula(e, self.constants, self.coordinates, section.key(name), section.file)

    def known(self, section: Section, name: str, value: Any = None, *, state: bool = False) -> Formula:
        formula = self.formula(section, name, value)
        unknown = [name for name in names(formula.expression, "input") if name in self.parameters]
        for found in unknown + ([] if state else names(formula.expression, "field")):
            raise formula.error(f"this must be known beforehand, but it depends on {found}. Remove that.")
        return formula

    def steady(self, section: Section, name: str, value: Any = None) -> Formula:
        if not (formula := self.known(section, name, value)).steady:
            raise formula.error("this may depend on position, but not on t. Remove that.")
        return formula

    def amount(self, section: Section, name: str, example: str) -> float:
        formula = self.steady(section, name, section.require(name, example))
        if formula.expression.has("coordinate") or (value := formula(np.zeros((1, 3)), 0.0)[0]) < 0:
            raise formula.error("expected one number, 0 or above.")
        return float(value)

    def physics(self) -> Physics:
        section, boundary = self.root.section("transport"), self.root.section("boundary")
        section.allow(["molecular", "velocity", "initial", "density", "source", "guess"])
        velocity = section.require("velocity", str([0] * len(self.coordinates)))
        velocity = velocity if isinstance(velocity, list | tuple) else [velocity]
        if len(velocity) != len(self.coordinates):
            raise section.error("velocity", f"give a component for each of {', '.join(self.coordinates)}.")
        return Physics(
            molecular=self.amount(section, "molecular", "0.35"),
            density=self.steady(section, "density", section.content.get("density", 1)),
            velocity=[self.known(section, "velocity", component) for component in velocity],
            source=self.known(section, "source", section.content.get("source", 0)),
            initial=self.known(section, "initial"),
            conditions=[self._condition(boundary.section(name)) for name in boundary],
        )

    def _condition(self, section: Section) -> Condition:
        section.allow([*_KINDS, "where"])
        if len(kinds := [kind for kind in _KINDS if kind in section]) != 1:
            raise section.error("", "give exactly one of value, gradient and flux.")
        formula = self.known(section, kinds[0], state=kinds == ["flux"])
        e = formula.expression
        if not is_affine(e, [STATE]):
            raise formula.error('a flux must be linear in u, as in "h*(20 - u)".')
        parts = substitute(e, {STATE: ZERO}), -partial(e, STATE)
        return Condition(kinds[0], *(replace(formula, expression=part) for part in parts))

    def laws(self) -> list[Law]:
        section, laws = self.root.section("laws"), []
        if not section:
            raise self.root.error("laws", 'name at least one candidate, as in [laws] linear = "a + b*x".')
        for name in section:
            formula = self.formula(section, name)
            used = [p for p in self.parameters.values() if p.name in names(formula.expression, "input")]
            laws.append(Law(name, str(section.content[name]), formula, used))
        if idle := self.parameters.keys() - {p.name for law in laws for p in law.parameters}:
            self.warnings.append(
                CodedWarning(Code.UNUSED_PARAMETER, f"No law uses {', '.join(sorted(idle))}.", sorted(idle))
            )
        return laws

    def trial(self, section: Section, t_start: float, nodes: int) -> Trial:
        section.allow(["coefficient", "t_end", "steps"])
        section.require("t_end", "1.0")
        section.require("steps", "50")
        t_end, steps = section.number("t_end", 0.0), section.integer("steps", 0)
        if t_end <= t_start:
            raise section.error("t_end", f"this must be after the start, t = {t_start:g}.")
        if not 1 <= steps <= (most := limits.CELLS // nodes):
            raise section.error("steps", f"expected from 1 to {most:,} steps on this mesh.")
        law = Law("simulated", "", self.known(section, "coefficient", state=True), [])
        return Trial(law, np.linspace(t_start, t_end, steps + 1))

    def table_files(self) -> list[str]:
        tables = self.root.section("tables")
        files = [tables.section(name).content.get("file") for name in tables]
        return [hashlib.sha256((tables.folder / file).read_bytes()).hexdigest() for file in files if file]
