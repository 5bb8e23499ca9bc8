"""The last stage of a fit: its numerical error, and finer grids and tolerances until that is small enough."""

import copy
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from fieldfit.base.errors import FieldfitError
from fieldfit.base.findings import Code, CodedWarning, has_code
from fieldfit.fitting.assess import assess_fit
from fieldfit.fitting.continuation import join_history, starting_at, with_work
from fieldfit.fitting.numerical_error.derivative_check import jump_warnings
from fieldfit.fitting.numerical_error.estimates import Share
from fieldfit.fitting.numerical_error.resolution import Resolution, unknowns
from fieldfit.fitting.numerical_error.ripples import beyond_ripple
from fieldfit.fitting.numerical_error.verdict import excess, judge_errors, measure_errors
from fieldfit.fitting.objective import Objective
from fieldfit.fitting.solve import loading_time, solve
from fieldfit.optimize.estimation import Estimation
from fieldfit.optimize.numerical_check import Level

MOST_ROUNDS = 8
MOST_RIPPLES = 3
MOST_UNKNOWNS = 50_000


class Refinement:
    """`objective` and `result` belong together at every moment, so an interruption loses no fit."""

    def __init__(self, objective: Objective, result: Estimation, progress: Callable[[str], None]) -> None:
        self.objective, self.result, self._progress = objective, result, progress
        self.seconds = 0.0
        """Spent on estimating errors. The refined fits themselves are no part of it."""
        self._levels: list[Level] = []

    def run(self, *, full: bool, refine: bool) -> None:
        ripples = MOST_RIPPLES
        while True:
            with self._timed():
                shares = measure_errors(self.objective, self.result, full, self._progress)
                checked = judge_errors(self.objective, self.result, shares, full)
                lower = None if ripples == 0 else beyond_ripple(self.objective, checked)
            if lower and self._fit_from(lower):
                ripples -= 1
                continue
            if not refine or not checked.numerical_check or checked.numerical_check.acceptable:
                break
            assert not isinstance(shares, CodedWarning)
            if obstacle := self._advance(shares):
                remedy = f"The refinement ended here: {obstacle}"
                checked = judge_errors(self.objective, self.result, shares, full, remedy)
                break
        check = checked.numerical_check
        self.result = replace(checked, numerical_check=check and replace(check, levels=self._levels))

    def check_derivatives(self) -> None:
        objective, result = self.objective, self.result
        if result.jacobian is None or has_code(result.warnings, Code.UNSTABLE_MODEL):
            return
        values = np.array([result.values[name] for name in objective.free])
        with self._timed():
            each = (
                jump_warnings(part.simulation, objective.method, values[part.columns])
                for part in objective.parts
            )
            found = next(filter(None, each), [])
        self.result = replace(self.result, warnings=[*found, *self.result.warnings])

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        try:
            with loading_time() as loading:
                yield
        finally:
            self.seconds += time.perf_counter() - began - sum(loading)

    def _fit_from(self, values: dict[str, float]) -> bool:
        objective = copy.copy(self.objective)
        refit = solve(objective, None, starting_at(objective.problem.parameters.values(), values), warm=True)
        if refit.status == "interrupted":
            raise KeyboardInterrupt
        if refit.converged:
            self._adopt(objective, refit)
        return refit.converged

    def _adopt(self, objective: Objective, refit: Estimation) -> None:
        refit = with_work(join_history(self.result.history, refit), [self.result])
        self.objective, self.result = (
            objective,
            assess_fit(objective, replace(refit, minima=self.result.minima)),
        )

    def _advance(self, shares: Sequence[Share]) -> str:
        """Fit again with each source refined that has more than its part of the error, or say why not."""
        objective, result, here = self.objective, self.result, Resolution.of(self.objective)
        sizes = {share.coordinate: excess(objective, result, share) for share in shares}
        large = [source for source, size in sizes.items() if size >= min(1 / len(sizes), max(sizes.values()))]
        there = (here.tighter() if None in large else here).finer([name for name in large if name])
        if len(self._levels) == MOST_ROUNDS:
            return f"{MOST_ROUNDS} rounds were not enough. Look for a jump or a singularity in the solution."
        if there.nodes > here.nodes and unknowns(objective) * there.nodes / here.nodes > MOST_UNKNOWNS:
            return (
                f"the next grid has more than {MOST_UNKNOWNS:,} unknowns. Grade it, or set --points yourself."
            )
        self._progress(f"refining to {there}")
        try:
            finer = there.applied(objective)
            refit = solve(
                finer, None, starting_at(finer.problem.parameters.values(), result.values), warm=True
            )
        except FieldfitError as error:
            return str(error)
        if refit.status == "interrupted":
            raise KeyboardInterrupt
        if not refit.converged:
            return f"the fit at {there} did not converge. {refit.message}"
        self._adopt(finer, refit)
        self._levels.append(Level(str(here), result.values))
        return ""
