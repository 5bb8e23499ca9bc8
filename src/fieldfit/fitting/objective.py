"""A problem as a function from the free parameters to weighted residuals and constraints."""

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.errors import InputError
from fieldfit.base.failure import Failure
from fieldfit.base.findings import CodedWarning
from fieldfit.base.internal import internal
from fieldfit.base.processors import available_threads
from fieldfit.base.section import Section
from fieldfit.data.fitted import Fitted
from fieldfit.fitting.experiment_residuals import ExperimentResiduals, predict, typical_sizes
from fieldfit.fitting.method import Method
from fieldfit.fitting.products import Share, stacked
from fieldfit.fitting.table_warnings import table_warnings
from fieldfit.model.model import Constraint
from fieldfit.model.problem import Experiment, Problem
from fieldfit.optimize.algebra import norm
from fieldfit.optimize.loss import LOSSES, Loss
from fieldfit.optimize.products import Products
from fieldfit.optimize.residual_function import Evaluation
from fieldfit.registry import Capability
from fieldfit.simulation.integrator import Integrator
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.provider import ProductProvider, SensitivityProvider
from fieldfit.simulation.simulation import Simulation
from fieldfit.symbolic.expression import names

T = TypeVar("T")


class Objective:
    """A `ResidualFunction`. Its residuals go by experiment, and within each by observable.

    A residual is weight * (simulated - measured). The weights stay as they are until `reweight` is called.
    """

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, self.method = problem, method
        self.free = [name for name, parameter in problem.parameters.items() if not parameter.fixed]
        self.integrator: Integrator = method.create_integrator()
        self.provider: SensitivityProvider = method.sensitivity.create()
        if not any(experiment.has_data for experiment in internal(problem).experiments):
            message = 'there are no measurements to fit. Name a file that has some, as in file = "data.csv".'
            raise InputError(message, "data", problem.file)
        seen: set[Hashable] = set()
        self.parts = []
        for experiment in internal(problem).experiments:
            constraints = [c for c in experiment.model.constraints if _is_new(experiment, c, seen)]
            if constraints or experiment.has_data:
                self.parts.append(ExperimentResiduals(experiment, method, self.free, constraints))
        is_equality = np.array([flag for part in self.parts for flag in part.is_equality], dtype=bool)
        self._equalities_first = np.argsort(~is_equality, kind="stable")
        self.equalities, self.inequalities = int(is_equality.sum()), int((~is_equality).sum())
        self._integrates = any(part.simulation.unknowns for part in self.parts)
        self.accuracy: float = self.provider.accuracy(self.integrator)
        if not self._integrates and method.sensitivity.entry.plugin.requires:
            self.accuracy = 1e-14
        self.sigma_known = self._common("sigma_known", lambda data: data.flag("sigma_known", False))
        self.loss = self._common("loss", _read_loss)
        self.last: tuple[Array, list[Prediction]] | None = None
        """The latest point that could be evaluated, and each part's prediction there."""
        self.measured = np.concatenate([p.measured.series[name].values for p, name, _ in self._series()])
        self.has_relative_noise = any(p.measured.noise[name].relative for p, name, _ in self._series())
        counts = np.array(
            [rows.stop - rows.start for *_, rows in self._series() if rows.stop > rows.start], np.int64
        )
        self._firsts, self._owners = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        self.reweight()

    def reweight(self, fitted: Array | None = None) -> None:
        """Take relative noise from the `fitted` values, or for a first guess from the measured ones."""
        self.weights = np.empty(len(self.measured))
        for part, name, rows in self._series():
            sizes = np.abs(self.measured[rows])
            values = np.maximum(sizes, 0.01 * sizes.max()) if fitted is None else fitted[rows]
            self.weights[rows] = 1 / part.measured.noise[name].sigma(values)

    def ranges(self, values: Array) -> Array:
        """For each of the values, the range of its series."""
        if not len(values):
            return values
        return (np.maximum.reduceat(values, self._firsts) - np.minimum.reduceat(values, self._firsts))[
            self._owners
        ]

    @property
    def signal(self) -> float:
        """The weighted norm of the measurements without their offsets. A constant series has none."""
        ranges, sizes = self.ranges(self.measured), np.abs(self.measured)
        return norm(self.weights * np.where(ranges > 0, np.minimum(sizes, ranges), sizes))

    def with_measured(self, values: Array) -> "Objective":
        """The same compiled model, with other values measured at the same times and places."""
        other = copy.copy(self)
        other.measured = values
        other.reweight()
        return other

    def fitted(self, residuals: Array) -> Array:
        """The simulated values that gave these residuals."""
        return self.measured + residuals / self.weights

    def series(self, residuals: Array) -> dict[str, Fitted]:
        fitted, found = self.fitted(residuals), {}
        for part, name, rows in self._series():
            data = part.measured.series[name]
            found[part.experiment.qualified(name)] = Fitted(
                part.experiment.name,
                name,
                data.times,
                data.positions,
                data.rows,
                self.measured[rows],
                fitted[rows],
                1 / self.weights[rows],
                part.measured.noise[name],
            )
        return found

    def _series(self) -> Iterator[tuple[ExperimentResiduals, str, slice]]:
        first = 0
        for part in self.parts:
            for name, series in part.measured.series.items():
                yield part, name, slice(first, first + len(series.values))
                first += len(series.values)

    @property
    def runs(self) -> list[tuple[Simulation, Prediction]]:
        """Each experiment's simulation, with its prediction at the last point."""
        return (
            list(zip((part.simulation for part in self.parts), self.last[1], strict=True))
            if self.last
            else []
        )

    @property
    def evaluations(self) -> int:
        return sum(part.simulation.evaluations for part in self.parts)

    def __call__(self, values: Array, derivatives: bool) -> Evaluation | Failure:
        predictions = self.predictions(values, derivatives)
        if isinstance(predictions, Failure):
            return predictions
        if derivatives:
            pairs = zip(self.parts, predictions, strict=True)
            predictions = [part.widened(prediction, len(values)) for part, prediction in pairs]
        return self.evaluation(predictions, derivatives)

    def evaluation(self, predictions: Sequence[Prediction], derivatives: bool) -> Evaluation:
        """From a prediction for each part, all with the same columns of derivatives."""

        def parted(arrays: Iterable[Array]) -> tuple[Array, Array]:
            pairs = [(rows, part.measured.size) for rows, part in zip(arrays, self.parts, strict=True)]
            constraints = np.concatenate([rows[count:] for rows, count in pairs])
            return np.concatenate([rows[:count] for rows, count in pairs]), constraints[
                self._equalities_first
            ]

        fitted, constraints = parted(each.values for each in predictions)
        residuals = self.weights * (fitted - self.measured)
        pairs = zip(self.parts, predictions, strict=True)
        moved = np.concatenate(
            [(0 * p.values if p.noise is None else p.noise)[: part.measured.size] for part, p in pairs]
        )
        # The terms of an observable may cancel in that, and an offset is exact whatever its size.
        least = self.integrator.rtol * np.minimum(np.abs(fitted), self.ranges(fitted)) * self._integrates
        noise = norm(self.weights * (np.maximum(moved, least) + 1e-16 * np.abs(fitted)))
        if not derivatives:
            return Evaluation(residuals, constraints, noise=noise)
        jacobian, constraint_jacobian = parted(each.derivatives for each in predictions)
        jacobian *= self.weights[:, None]
        return Evaluation(residuals, constraints, jacobian, constraint_jacobian, noise)

    def predictions(self, values: Array, derivatives: bool) -> list[Prediction] | Failure:
        def run(part: ExperimentResiduals) -> Prediction | Failure:
            return predict(
                part.simulation, self.integrator, self.provider if derivatives else None, values[part.columns]
            )

        predictions = self._for_each_part(run)
        if not isinstance(predictions, Failure):
            self.last = (values.copy(), predictions)
        return predictions

    def products(self, values: Array) -> Products | Failure | None:
        """The Jacobian of the residuals, if the provider can do without forming it."""
        if Capability.PRODUCTS not in self.method.sensitivity.capabilities:
            return None

        def run(part: ExperimentResiduals) -> Share | Failure:
            own, provider = values[part.columns], cast(ProductProvider, self.provider)
            found = provider.products(
                part.simulation, self.integrator, own, typical_sizes(part.simulation, own)
            )
            if isinstance(found, Failure):
                return found
            return Share(found[1], part.columns, part.measured.size, len(found[0].values))

        shares = self._for_each_part(run)
        return shares if isinstance(shares, Failure) else stacked(shares, self.weights, len(values))

    def _for_each_part(self, run: Callable[[ExperimentResiduals], T | Failure]) -> list[T] | Failure:
        threads = min(len(self.parts), available_threads()) if self._integrates else 1
        if threads > 1 and Capability.THREADS in self.method.integrator.capabilities:
            with ThreadPoolExecutor(threads) as pool:
                results = list(pool.map(run, self.parts))
        else:
            results = [run(part) for part in self.parts]
        found = []
        for part, result in zip(self.parts, results, strict=True):
            if isinstance(result, Failure):
                return part.name_experiment(result)
            found.append(result)
        return found

    def warnings(self) -> list[CodedWarning]:
        """What reading the files found, and what the discretizer says of its grid at the last point."""
        found: list[CodedWarning] = []
        for experiment in internal(self.problem).experiments:
            found += experiment.model.warnings
            found += experiment.measurements.warnings if experiment.measurements else []
        if self.last:
            for part, prediction in zip(self.parts, self.last[1], strict=True):
                found += part.simulation.review(self.last[0][part.columns], prediction)
                found += table_warnings(part.simulation, self.last[0][part.columns], prediction)
        return list(dict.fromkeys([*found, *self.method.as_run(self.integrator)[1]]))

    def _common(self, key: str, read: Callable[[Section], T]) -> T:
        first, *others = (part.experiment.data for part in self.parts)
        for data in others:
            if read(data) != read(first):
                raise data.error(
                    key, "all experiments of a fit must agree on this. Set it once, under [data]."
                )
        return read(first)


def _is_new(experiment: Experiment, constraint: Constraint, seen: set[Hashable]) -> bool:
    """A constraint on shared parameters alone is the same in every experiment, and is stated once."""
    meanings = (
        experiment.parameter_names.get(n) or experiment.model.constants[n]
        for n in names(constraint.value, "input")
    )
    identity = (constraint.key, experiment.name if constraint.times else "", *meanings)
    is_new = identity not in seen
    seen.add(identity)
    return is_new


def _read_loss(data: Section) -> Loss | None:
    content: Any = data.content.get("loss", "squares")
    section = (
        Section({"name": content}, data.key("loss"), data.file)
        if isinstance(content, str)
        else data.section("loss")
    )
    section.allow(["name", "scale"])
    section.require("name", '"huber"')
    name = section.choice("name", ["squares", *LOSSES])
    return None if name == "squares" else Loss(name, section.positive("scale", 1.0))
