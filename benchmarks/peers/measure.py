"""One tool on one case, in a process of its own. Reads its request as JSON and prints its figures so."""

import json
import sys
import time
from importlib import import_module

import numpy as np

from benchmarks.peers.cases import make

OUTER = ["trf", "trf-log", "dogbox", "dogbox-log"]
RECOVERED = 1e-3  # a fit counts if every parameter is this close to the truth


def timed(work, budget=1.0, most=30):
    """The least processor time of as many runs as fit in the budget, and the result."""
    times = []
    while sum(times) < budget and len(times) < most:
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result


def peer_fitter(case, predict, jacobian, data, outer, limit=np.inf):
    """SciPy's `least_squares` around a peer, on the parameters over their starts or on their logarithms."""
    from scipy.optimize import least_squares

    method, _, logarithmic = outer.partition("-")
    to_x, to_p = (np.log, np.exp) if logarithmic else (lambda p: p / case.start, lambda x: x * case.start)

    def fit():
        began = time.process_time()

        def residuals(x):
            if time.process_time() - began > limit:
                raise TimeoutError("it is slower than another outer solver")
            return predict(to_p(x)) - data

        found = least_squares(
            residuals,
            to_x(case.start),
            lambda x: jacobian(to_p(x)) * (to_p(x) if logarithmic else case.start),
            (to_x(np.maximum(case.lower, 1e-9)), to_x(case.upper)),
            method,
            xtol=1e-6,
            max_nfev=100,
        )
        return to_p(found.x), found.njev

    return fit


def main(name, tool, variant, outer, data, once):
    case, module, data = make(name), import_module(f"benchmarks.peers.with_{tool}"), np.array(data)

    def fitter(outer, functions=None, limit=np.inf):
        if outer == "ggn":
            return module.fitter(case, variant, data)
        return peer_fitter(case, *(functions or module.build(case, variant)), data, outer, limit)

    if once:
        fitter(outer)()
        return {}
    setup, (predict, jacobian) = timed(lambda: module.build(case, variant), most=1)
    solve, values = timed(lambda: predict(case.true))
    with_sensitivities, derivatives = timed(lambda: jacobian(case.true))
    fits = {}
    for each in ["ggn"] if tool == "fieldfit" else OUTER:
        best = min((fit["seconds"] for fit in fits.values() if fit["error"] <= RECOVERED), default=np.inf)
        fit = fitter(each, (predict, jacobian), best + 0.5)
        try:
            seconds, (found, jacobians) = timed(fit)
        except Exception as error:  # a trial point at which the peer's integrator fails
            print(f"{tool} with {each} failed: {str(error)[:100]}", file=sys.stderr)
            continue
        fits[each] = {
            "seconds": seconds,
            "jacobians": jacobians,
            "error": np.abs(found / case.true - 1).max(),
        }
    results = {"values": values.tolist(), "derivatives": derivatives.tolist(), "fits": fits}
    return {"setup": setup, "solve": solve, "sensitivities": with_sensitivities, **results}


if __name__ == "__main__":
    print(json.dumps(main(**json.load(sys.stdin))))
