"""`[design]`, read and checked: everything that the search needs."""

import numpy as np

from fieldfit.base.errors import InputError, suggest
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.base.internal import internal
from fieldfit.base.section import shown
from fieldfit.design.controls import Controls
from fieldfit.design.criteria import MEANINGS, Criterion
from fieldfit.design.forecast import Forecast
from fieldfit.design.objective import DesignObjective
from fieldfit.design.planned import planned_model
from fieldfit.design.prior_information import PriorInformation
from fieldfit.design.samples import read_samples
from fieldfit.design.sampling import Sampling
from fieldfit.fitting.method import Method, method_of
from fieldfit.fitting.objective import Objective
from fieldfit.fitting.table_warnings import table_warnings
from fieldfit.model.documents import locate
from fieldfit.model.problem import Problem, load
from fieldfit.model.rows import columns_of

_KEYS = ("criterion", "controls", "samples", "choose", "constraints", "shifts", "starts", "max_iterations")
_SHIFTS = [0.5, 0.8, 1.25, 2.0]


class Task:
    def __init__(self, problem: Problem, method: Method | None = None) -> None:
        self.problem, self.method = problem, method or method_of(problem)
        self._section = section = internal(problem).root.section("design")
        name = section.choice("criterion", list(MEANINGS))
        section.allow(
            [*_KEYS, "earlier", *(["rival"] if name == "discrimination" else ["parameters", "scale"])]
        )
        self.model = model = planned_model(problem)
        self.controls = Controls(section.section("controls"), internal(problem).root)
        self.sampling = Sampling(*read_samples(section, model), model.t_start)
        self.starts, self.max_iterations = self._count("starts", 1), self._count("max_iterations", 200)
        self.shifts = section.numbers("shifts") if "shifts" in section else _SHIFTS
        self.earlier = section.flag("earlier", True) and any(
            e.has_data for e in internal(problem).experiments
        )
        """Whether the problem's data belong to the study."""
        self.units: dict[str, float] = {}
        """By parameter of interest, what the criterion measures it in."""
        self._earlier: Objective | None = None
        self._controlled = self.controls.model(problem, section.section("constraints").content)
        self.objective = self._discrimination() if name == "discrimination" else self._estimation(name)

    def warnings(self) -> list[CodedWarning]:
        simulation, prediction = self.objective.forecast.last_run
        values = np.array([parameter.start for parameter in simulation.parameters])
        found = [
            *internal(self.problem).inheritance.warnings,
            *self.objective.forecast.warnings(),
            *table_warnings(simulation, values, prediction),
            *(self._earlier.warnings() if self._earlier else ()),
        ]
        for schedule in self.sampling.schedules:
            observable = schedule.observable
            if not (observable.sigma or observable.relative_sigma or schedule.total_sigma):
                found.append(
                    CodedWarning(
                        Code.NO_SIGMA,
                        f"{observable.key}: it has no sigma, so the errors are for a noise of 1.",
                        [schedule.name],
                    )
                )
        return list(dict.fromkeys(found))

    def _estimation(self, name: str) -> DesignObjective:
        prior = PriorInformation(self.problem, self.model, self.method, self.earlier)
        sizes, section, self._earlier = prior.sizes, self._section, prior.earlier
        wanted = section.items("parameters") if "parameters" in section else self.model.free
        for each in wanted:
            if not isinstance(each, str) or each not in sizes:
                raise section.error(
                    "parameters", f"{shown(each)} is not estimated. {suggest(str(each), sizes)}"
                )
        relative = section.choice("scale", ["relative", "absolute"]) == "relative"
        self.units = {each: sizes[each] if relative else 1.0 for each in wanted}
        interest = np.array(
            [prior.basis[list(sizes).index(each)] * sizes[each] / unit for each, unit in self.units.items()]
        )
        if not (self.model.free and interest.any()):
            raise section.error("parameters", "there is nothing to estimate. Name a parameter that is free.")
        forecast = self._forecast({each: sizes[each] for each in self.model.free})
        return DesignObjective(Criterion(name, interest, forecast.accuracy), self.sampling, forecast, prior)

    def _discrimination(self) -> DesignObjective:
        section, file, schedules = self._section, self.problem.file, self.sampling.schedules
        section.require("rival", '"other.toml"')
        name = section.text("rival", "")
        try:
            path = locate(name, file.parent) if file else locate(name)
        except InputError as error:
            raise section.error("rival", error.message) from None
        rival = load(path)
        for control in self.controls.each:
            if control.name not in internal(rival).root.section(
                home := "constants" if control.x is None else "tables"
            ):
                raise section.error(
                    "rival", f"it lacks the control '{control.name}'. Add it to its [{home}]."
                )
        model = self.controls.model(rival, {})
        for schedule in schedules:
            ours, its = schedule.observable, model.observables.get(schedule.name)
            if not its or (its.average, set(columns_of(model, its))) != (ours.average, set(schedule.columns)):
                raise section.error("rival", f"it has no observable like '{schedule.name}'. Give it one.")
        forecast, other = self._forecast({}), Forecast(model, self.method, self.controls, schedules, {})
        return DesignObjective(
            Criterion("discrimination", np.ones((1, 1)), forecast.accuracy), self.sampling, forecast, other
        )

    def _forecast(self, sizes: dict[str, float]) -> Forecast:
        return Forecast(self._controlled, self.method, self.controls, self.sampling.schedules, sizes)

    def _count(self, key: str, default: int) -> int:
        if not 1 <= (count := self._section.integer(key, default)) <= 100_000:
            raise self._section.error(key, f"{count} is out of range. Choose a number from 1 to 100,000.")
        return count
