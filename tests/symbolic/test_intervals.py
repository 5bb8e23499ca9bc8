"""The bounds hold the values, at any place in any cell."""

import numpy as np
import pytest

from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import TIME, call, where
from fieldfit.symbolic.intervals import enclose
from fieldfit.symbolic.operations import FUNCTIONS
from fieldfit.symbolic.piecewise import Piecewise

WAVE = call("sin", 3 * TIME)
TABLE = Piecewise.through(np.array([-2, -1, 0.5, 1, 3]), np.array([0, 2, -1, 4, 1]), "pchip")
EXPRESSIONS = {name: call(name, TIME) for name in FUNCTIONS} | {
    "quotient": WAVE / (TIME - 1),
    "square": (TIME - 1) ** 2 - TIME * WAVE,
    "power": TIME**18 + call("abs", TIME) ** WAVE,
    "extremes": call("max", WAVE, TIME) - call("min", WAVE, -TIME),
    "conditions": where(call("and", call("lt", WAVE, 0.2), call("not", call("le", TIME, 0))), TIME, -WAVE),
    "table": TABLE.of(TIME),
    "its slope": TABLE.derivative.of(TIME),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
@np.errstate(invalid="ignore")
def test_the_bounds_hold_every_value(name):
    e, random = EXPRESSIONS[name], np.random.default_rng(0)
    low = random.uniform(-4, 4, 300)
    high = low + 10 ** random.uniform(-3, 1, 300)
    least, most = enclose([e], {}, low, high, low)[e]
    for share in np.linspace(0, 1, 41):
        values = evaluate(e, {}, low + share * (high - low))
        slack = 1e-9 * (1 + np.abs(values))
        assert not ((values < least - slack) | (values > most + slack)).any()
    assert np.nanmedian((most - least)[high - low < 0.01] / (1 + np.abs(most[high - low < 0.01]))) < 0.1
