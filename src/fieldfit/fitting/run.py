"""The stages of one fit: search, solve, assess, refine, resample."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path

from fieldfit.base.errors import InputError
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.fitting.assess import assess_fit
from fieldfit.fitting.bootstrap import FEWEST_SAMPLES, with_bootstrap
from fieldfit.fitting.checkpoint import Checkpoint
from fieldfit.fitting.continuation import counting_on, join_history, starting_at, with_work
from fieldfit.fitting.method import method_of
from fieldfit.fitting.numerical_error.refine import Refinement
from fieldfit.fitting.numerical_error.resolution import Resolution
from fieldfit.fitting.numerical_error.second_opinion import coarse_atol, error_unknown, is_wanted
from fieldfit.fitting.objective import Objective
from fieldfit.fitting.solve import loading_time, solve
from fieldfit.model.portable import fingerprint
from fieldfit.model.problem import Problem
from fieldfit.optimize.estimation import Estimation, Iteration
from fieldfit.optimize.scaled_problem import Callback

_RANGES = {"starts": (1, 100_000), "bootstrap": (FEWEST_SAMPLES, 100_000), "seed": (0, 2**63 - 1)}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The arguments of `fit` that are no part of the problem. `progress` is told what is going on."""

    starts: int | None = None
    bootstrap: int | None = None
    seed: int | None = None
    scheduler: str | None = None
    numerical_error: bool | None = False
    """None stands for the cheap check. Unlike `fit`, a plan has none unless it says so."""
    refine: bool = False
    callback: Callback | None = None
    progress: Callable[[str], None] = lambda text: None

    def __post_init__(self) -> None:
        _check(self.sampling)
        if not is_wanted(self.numerical_error) and self.refine:
            raise InputError(
                "refining needs the numerical error, which is switched off. Drop one of the two.", "refine"
            )

    @property
    def sampling(self) -> dict[str, int]:
        return {key: getattr(self, key) for key in _RANGES if getattr(self, key) is not None}


def run(problem: Problem, plan: Plan, checkpoint: Checkpoint, began: float) -> tuple[Problem, Estimation]:
    """The problem on its final grid, and the fit. `began` is when set-up began, by `time.perf_counter`."""
    objective = Objective(problem, method_of(problem))
    checkpoint.write(now=True)  # a folder that cannot be written to shows before the work, not after
    ready = time.perf_counter()
    try:
        with loading_time() as timings:
            objective, result = _estimated(objective, plan, checkpoint)
    finally:
        if checkpoint.history or checkpoint.fits:
            checkpoint.write(now=True)
        else:
            checkpoint.remove()
    loading = sum(timings)
    checking = {key: spent for key, spent in result.seconds.items() if key == "numerical_error"}
    fitting = time.perf_counter() - ready - loading - sum(checking.values())
    result = replace(
        result,
        seconds={"setup": ready - began + loading, "fit": fitting, **checking},
        sampling=checkpoint.sampling,
        warnings=[*result.warnings, *_idle_options(plan, checkpoint)],
    )
    return objective.problem, result


def _check(sampling: dict[str, int]) -> None:
    for key, (least, most) in _RANGES.items():
        number = sampling.get(key, least)
        if isinstance(number, bool) or not isinstance(number, Integral) or not least <= int(number) <= most:
            raise InputError(f"expected a whole number from {least} to {most:,}, but found {number!r}.", key)


def open_checkpoint(problem: Problem, plan: Plan, file: Path | None, resume: bool) -> Checkpoint:
    """A new one that is kept in `file`, if there is one, or with `resume` the one that is there."""
    checkpoint = Checkpoint(sampling={key: int(number) for key, number in plan.sampling.items()})
    if file:
        checkpoint.path, checkpoint.fingerprint = file, fingerprint(problem)
    if resume:
        checkpoint = checkpoint.resumed(problem)
        _check(checkpoint.sampling)
    if checkpoint.sampling.keys() - {"seed"}:
        checkpoint.sampling.setdefault("seed", 0)
    else:
        checkpoint.sampling = {}
    return checkpoint


def _idle_options(plan: Plan, checkpoint: Checkpoint) -> list[CodedWarning]:
    warnings = []
    if plan.seed is not None and not checkpoint.sampling:
        warnings.append(
            CodedWarning(
                Code.UNUSED_OPTION,
                "The seed has no effect: only several starts and the bootstrap draw random numbers.",
                ["seed"],
            )
        )
    if plan.scheduler and "starts" not in checkpoint.sampling:
        warnings.append(
            CodedWarning(
                Code.UNUSED_OPTION,
                "The scheduler was not used: a fit from one start runs where it is called.",
                ["scheduler"],
            )
        )
    return warnings


def _estimated(objective: Objective, plan: Plan, checkpoint: Checkpoint) -> tuple[Objective, Estimation]:
    sampling = checkpoint.sampling
    if "starts" in sampling:
        result, on_search = _from_many(objective, plan, checkpoint)
    else:
        result, on_search = _from_one(objective, plan, checkpoint), []
    objective, result = _checked(objective, assess_fit(objective, result), plan)
    result = replace(result, warnings=[*result.warnings, *on_search])
    if "bootstrap" not in sampling or result.status == "interrupted":
        return objective, result
    try:
        return objective, with_bootstrap(
            objective, result, sampling["bootstrap"], sampling["seed"], plan.progress
        )
    except KeyboardInterrupt:
        message = "The fit is done, but its bootstrap was interrupted."
        return objective, replace(result, status="interrupted", message=message)


def _checked(objective: Objective, result: Estimation, plan: Plan) -> tuple[Objective, Estimation]:
    """The result with its numerical errors, and its objective, which refining replaces."""
    full = bool(plan.numerical_error or plan.refine)
    if plan.numerical_error is False or not objective.free:
        return objective, result
    if not result.converged and full:
        unmet = error_unknown("that needs a converged fit.")
        result = replace(result, warnings=[*result.warnings, unmet])
    if result.status in ("failed", "interrupted"):
        return objective, result
    if not result.converged and (cause := coarse_atol(Resolution.of(objective), objective.runs, 1e-3)):
        result = replace(result, warnings=[*result.warnings, CodedWarning(Code.NUMERICAL_ERROR, cause)])
    stage = Refinement(objective, result, plan.progress)
    try:
        if result.converged:
            stage.run(full=full, refine=plan.refine)
        stage.check_derivatives()
    except KeyboardInterrupt:
        message = "The fit is done, but the check of its numerical error was interrupted."
        stage.result = replace(stage.result, status="interrupted", message=message)
    return stage.objective, replace(stage.result, seconds={"numerical_error": stage.seconds})


def _going_on(objective: Objective, history: Sequence[Iteration], callback: Callback | None) -> Estimation:
    if not history:
        return solve(objective, callback)
    parameters = starting_at(objective.problem.parameters.values(), history[-1].parameters)
    return join_history(history, solve(objective, callback, parameters, warm=len(history) > 1))


def _from_one(objective: Objective, plan: Plan, checkpoint: Checkpoint) -> Estimation:
    def record(iteration: Iteration) -> bool | None:
        checkpoint.history.append(iteration)
        checkpoint.write()
        plan.progress(f"iteration {iteration.number}: residual {iteration.residual:.6g}")
        return plan.callback(iteration) if plan.callback else None

    history = list(checkpoint.history)
    return _going_on(objective, history, counting_on(record, history))


def _from_many(
    objective: Objective, plan: Plan, checkpoint: Checkpoint
) -> tuple[Estimation, list[CodedWarning]]:
    """The best fit, and the warnings about the search."""
    from fieldfit.fitting import multistart
    from fieldfit.fitting.starts import space_filling

    problem, fits, sampling = objective.problem, checkpoint.fits, checkpoint.sampling
    starts = space_filling(list(problem.parameters.values()), sampling["starts"], sampling["seed"])
    waiting = {number: start for number, start in enumerate(starts) if number not in fits}
    with suppress(KeyboardInterrupt), closing(multistart.search(objective, waiting, plan.scheduler)) as found:
        for number, fit in found:
            fits[number] = fit
            checkpoint.write()
            plan.progress(f"{len(fits)} of {len(starts)} starts done")
            if plan.callback and plan.callback(Iteration(len(fits), fit.objective, fit.values)):
                break
    ranked, stopped = multistart.ranked(fits), len(fits) < len(starts)
    # The workers send no residuals, so the best fit is taken up here. That also finishes one that ran out.
    history = ranked[0].history if ranked else []
    if history:
        history = [*history[:-1], replace(history[-1], parameters=ranked[0].values)]
    result = _going_on(objective, history, lambda iteration: stopped)
    in_order = [fits[number] for number in sorted(fits)]
    if ranked and result.converged and not ranked[0].converged:
        ranked[0] = result
    minima = multistart.distinct_minima(ranked, 1e-10 * objective.signal**2)
    result = replace(with_work(result, in_order), minima=minima)
    if stopped:
        message = (
            f"The search was interrupted after {len(fits)} of {len(starts)} starts. This is the best so far."
        )
        return replace(result, status="interrupted", message=message), []
    return result, multistart.search_warnings(result, in_order)
