"""The four plugins of a run: the defaults, then the problem's choices, then the caller's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, TypedDict

from fieldfit.base.errors import InputError, suggest
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.base.internal import internal
from fieldfit.discretization.discretizer import Discretizer
from fieldfit.fitting.shooting_options import ShootingOptions, read_shooting
from fieldfit.fitting.variables import without_variables
from fieldfit.model.documents import with_plugin
from fieldfit.model.model import Model
from fieldfit.model.problem import Problem, load
from fieldfit.registry.choice import Choice, Spec, choose, conflict
from fieldfit.registry.descriptor import Capability, Kind
from fieldfit.registry.discovery import installed
from fieldfit.simulation.attempts import Safeguards
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.readout import Request
from fieldfit.simulation.relay import Relay
from fieldfit.simulation.simulation import Simulation

DEFAULTS = {Kind.DISCRETIZER: "fv", Kind.INTEGRATOR: "bdf", Kind.SENSITIVITY: "internal", Kind.SOLVER: "ggn"}
RESERVE = "radau"
"""Unlike the default integrator, it is stable for every damped oscillation."""


class MethodChoices(TypedDict, total=False):
    """The keyword arguments with which a caller overrides `[method]`. None changes nothing."""

    discretizer: Spec | None
    integrator: Spec | None
    sensitivity: Spec | None
    solver: Spec | None
    points: int | Sequence[int] | None
    rtol: float | None
    atol: float | None


@dataclass(frozen=True)
class Method:
    discretizer: Choice
    integrator: Choice
    sensitivity: Choice
    solver: Choice
    shooting: ShootingOptions | None = None
    reserve: Choice | None = None
    """The integrator to change to if the default one, which nobody named, runs out of steps."""
    safeguards: Safeguards = field(default_factory=Safeguards)

    def create_integrator(self) -> Integrator:
        if self.reserve is None:
            created: Integrator = self.integrator.create()
            return created
        impatient = replace(self.integrator, options=replace(self.integrator.options, patient=False))
        return Relay(impatient.create(), self.reserve.create)

    def create_simulation(
        self, model: Model, requests: Mapping[str, Request], discretizer: Discretizer | None = None
    ) -> Simulation:
        safeguards = replace(self.safeguards, scaled=bool(getattr(self.integrator.options, "scaled", False)))
        model, requests, discretizer = without_variables(
            model, requests, discretizer or self.discretizer.create()
        )
        return Simulation(model, discretizer, requests, safeguards)

    def as_run(self, integrator: Integrator) -> "tuple[Method, list[CodedWarning]]":
        """The method that `create_integrator`'s result has ended with, and the notice if that is another."""
        if not (self.reserve and isinstance(integrator, Relay) and integrator.changed):
            return self, []
        old, new = self.integrator.name, self.reserve.name
        message = (
            f"The integrator {old} ran out of steps, so {new} took over with the same tolerances. "
            f'Set integrator = "{new}" to save the first attempt.'
        )
        changed = replace(self, integrator=self.reserve, reserve=None)
        return changed, [CodedWarning(Code.INTEGRATOR_CHANGED, message, ["method.integrator"])]

    def to_dict(self) -> dict[str, Any]:
        return {str(kind): getattr(self, kind).to_dict() for kind in Kind}


def with_choices(problem: Problem, choices: MethodChoices) -> Problem:
    """The problem with the caller's choices written into it."""
    given: dict[str, Any] = {key: value for key, value in choices.items() if value is not None}
    for key in given.keys() - MethodChoices.__annotations__.keys():
        raise InputError(f"unknown argument. {suggest(key, MethodChoices.__annotations__)}", key)
    method = {str(kind): given[kind] for kind in Kind if kind in given}
    for kind, options in (("discretizer", ["points"]), ("integrator", ["rtol", "atol"])):
        if chosen := {option: given[option] for option in options if option in given}:
            method[kind] = with_plugin(method.get(kind, {}), chosen)
    changes: dict[str, Any] = {"method": method}
    if "points" in given and (regions := internal(problem).root.section("regions")):
        changes["regions"] = {name: {"points": given["points"]} for name in regions}
    return problem.changed(**changes) if method else problem


def with_shooting(problem: Problem, shooting: Any) -> Problem:
    """The problem with the caller's `[method] shooting`, which only a fit takes. None changes nothing."""
    return problem if shooting is None else problem.changed(method={"shooting": shooting})


def method_of(problem: Problem) -> Method:
    """Raises InputError for an unknown plugin or option, and for plugins that cannot work together."""
    specs = internal(problem).root.section("method").content
    try:
        chosen = {kind: choose(kind, _named(specs.get(kind, {}), DEFAULTS[kind])) for kind in Kind}
        integrator = chosen[Kind.INTEGRATOR].entry
        if Kind.SENSITIVITY not in specs:  # then the first provider that suits the integrator
            own = [e for e in installed().of_kind(Kind.SENSITIVITY) if e.provider == "fieldfit"]
            if suited := [entry for entry in own if not conflict([integrator, entry])]:
                chosen[Kind.SENSITIVITY] = choose(Kind.SENSITIVITY, suited[0].plugin.name)
    except InputError as error:
        raise InputError(error.message, error.key, problem.file) from None
    if reason := conflict((choice.entry for choice in chosen.values()), _needs(problem)):
        raise InputError(reason, "method", problem.file)
    discretizer, integrator_choice, sensitivity, solver = chosen.values()
    shooting = read_shooting(internal(problem).root.section("method"))
    spec, reserve = specs.get(Kind.INTEGRATOR, {}), None
    if isinstance(spec, Mapping) and spec.keys() <= {"rtol", "atol", "scaled"}:
        reserve = choose(Kind.INTEGRATOR, {**spec, "name": RESERVE})
    return Method(discretizer, integrator_choice, sensitivity, solver, shooting, reserve)


def _needs(problem: Problem) -> dict[Capability, str]:
    """What the models ask of the methods."""
    models, needs = [experiment.model for experiment in internal(problem).experiments], {}
    if any(model.periodic for model in models):
        needs[Capability.PERIODIC] = "a periodic coordinate"
    if any(model.has_point_sources for model in models):
        needs[Capability.POINT_SOURCES] = "delta()"
    return needs


def _named(spec: Any, default: str) -> Any:
    return {"name": default, **spec} if isinstance(spec, Mapping) else spec


def prepare_problem(problem: Problem | str | PathLike[str], data: Any, choices: MethodChoices) -> Problem:
    """The problem, loaded if need be, with the caller's data and methods."""
    problem = problem if isinstance(problem, Problem) else load(problem)
    return with_choices(problem if data is None else problem.changed(data=data), choices)
