"""Whether fieldfit's answer to a case is right, and whether it said so if not."""

import re
from dataclasses import dataclass

import numpy as np

import fieldfit

VERDICTS = ["right", "falsely warned", "warned", "refused", "silently wrong", "crash"]
NOTICES = {"integrator-changed"}
"""Every other finding is an alarm, since the cases are drawn to deserve none."""
NUMERICAL_CODES = {
    "numerical-error",
    "imbalance",
    "numerical-error-unknown",
    "numerical-error-incomplete",
    "wrong-derivatives",
    "unstable-model",
    "cell-peclet",
    "discontinuous-flux",
}
NUMERICAL_WORDS = re.compile("numerical error|shaping the answer|derivatives are wrong|Péclet")
"""The first release has sentences but no codes."""


@dataclass(frozen=True)
class Verdict:
    name: str
    detail: str


def judge(case, **method):
    """`method` goes to `simulate` or `fit`, as in `integrator="radau"`."""
    try:
        problem = fieldfit.Problem(**case.keys)
        if case.times:
            result = fieldfit.simulate(problem, case.times, sensitivities=bool(case.sensitivities), **method)
        else:
            result = fieldfit.fit(problem, **method)
    except fieldfit.FieldfitError as error:
        deserved = case.refusal and re.search(case.refusal, str(error), re.DOTALL)
        return Verdict("right" if deserved else "refused", str(error))
    except Exception as error:
        return Verdict("crash", f"{type(error).__name__}: {error}")
    if not (case.times or result.converged):
        return Verdict("refused", f"{result.status}: {result.message}")
    right, miss = (_compare_curves if case.times else _compare_estimates)(result, case.reference)
    if case.refusal:
        right, miss = False, "answered, though there is no solution"
    elif case.sensitivities:
        worst = _compare_sensitivities(result, case)
        right, miss = right and worst <= 0.02, f"{miss}, and the sensitivities by {worst:.2g}"
    alarms, numerical = _alarms(result)
    detail = "; ".join([miss, *alarms])
    if right:
        return Verdict("falsely warned" if alarms else "right", detail)
    return Verdict("warned" if numerical else "silently wrong", detail)


def _compare_curves(result, reference):
    stated = getattr(result, "numerical_error", None) or {}
    right, worst = True, 0.0
    for name, values in reference.items():
        known, span = ~np.isnan(values), np.nanmax(values) - np.nanmin(values)
        misses = np.nan_to_num(abs(result.observables[name] - values) / span, nan=np.inf)
        error = np.nan_to_num(np.asarray(stated.get(name), dtype=float))
        right &= np.all((misses <= np.clip(3 * error / span, 0.005, 0.01))[known])
        worst = max(worst, misses[known].max())
    return right, f"off by {worst:.2g} of the range"


def _compare_sensitivities(result, case):
    """The largest miss, over the sensitivity's size, or the observable's range if that is larger."""
    misses = []
    for name, by_parameter in case.sensitivities.items():
        span = np.nanmax(case.reference[name]) - np.nanmin(case.reference[name])
        for parameter, slopes in by_parameter.items():
            found = result.sensitivities[name][parameter] * case.keys["parameters"][parameter]
            miss = np.nan_to_num(abs(found - slopes), nan=np.inf)[~np.isnan(slopes)]
            misses.append(miss.max() / max(span, np.nanmax(np.abs(slopes))))
    return max(misses)


def _compare_estimates(result, reference):
    values, errors = np.transpose(list(reference.values()))
    found = [result.parameters[name] for name in reference]
    shift = np.max(abs([each.value for each in found] - values) / errors)
    spread = np.max(abs([each.std_error or np.inf for each in found] / errors - 1))
    return shift <= 0.3 and spread <= 0.1, f"off by {shift:.2g} standard errors, and those by {spread:.1%}"


def _alarms(result):
    """The warnings that are more than notices, and whether any of them names a numerical cause."""
    if not hasattr(result, "findings"):
        return list(result.warnings), any(map(NUMERICAL_WORDS.search, result.warnings))
    alarms = [finding for finding in result.findings if finding.code not in NOTICES]
    return [f"{a.code}: {a.message}" for a in alarms], any(a.code in NUMERICAL_CODES for a in alarms)
