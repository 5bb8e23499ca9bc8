"""LSODA with a band Jacobian, through `odeint`, which has less overhead than `solve_ivp`."""

import numpy as np
from scipy.integrate import odeint

from benchmarks.peers.cases import ATOL, RTOL, Slices


def variants(case):
    return ["lsoda"]


def build(case, variant):
    m = Slices(case, np, lambda first, inner, last: np.concatenate([[first], inner, [last]]))
    rows = [2 * node + field for field, node in case.probed]

    def rates(y, t, p, raining):
        out = np.empty_like(y)
        out[0::2], out[1::2] = case.rates(m, y[0::2], y[1::2], p, raining)
        return out

    def predict(p):
        y, parts = np.column_stack(case.initial(m, p)).ravel(), []
        for begin, times, raining in case.spans():
            ys = odeint(
                rates, y, [begin, *times], (p, raining), ml=3, mu=2, rtol=RTOL, atol=ATOL, mxstep=100_000
            )
            y = ys[-1]
            parts.append(ys[1:, rows])
        return np.vstack(parts).T.ravel()

    def jacobian(p):
        centre = predict(p)
        return np.column_stack(
            [(predict(p + step) - centre) / step.sum() for step in np.diag(1e-3 * p + 1e-9)]
        )

    return predict, jacobian
