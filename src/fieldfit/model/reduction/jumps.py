"""A boundary value that jumps has an infinite rate, which viscous damping would pass on to the interior."""

import numpy as np

from fieldfit.model.model import NONLOCAL, Model, Unknown, in_region
from fieldfit.symbolic.calculus import substitute
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import Expr, node, walk
from fieldfit.symbolic.operations import CONDITIONS
from fieldfit.symbolic.piecewise import is_step_table


def check_no_jump(model: Model, u: Unknown, side: str) -> None:
    condition = u.boundary[side]
    if any(_jumps_in_time(part) for part in walk([condition.residual])):
        fault = "this value switches in time"
    elif _disagrees_at_start(model, u, side):
        fault = "this value differs from the initial one"
    else:
        return
    raise model.error(
        condition.key,
        f"{fault}, and the equation has space derivatives of its rate, which is infinite at a jump. Let it "
        "change continuously, with a ramp such as min(1, t/rise) or a linear table. A force may jump if "
        "its condition includes the viscous part.",
    )


def _jumps_in_time(e: Expr) -> bool:
    if not e.has("time"):
        return False
    if e.op == "table":
        return bool(len(e.value.corners)) and is_step_table(e)
    return e.op in (*CONDITIONS, "sign", "floor")


def _disagrees_at_start(model: Model, u: Unknown, side: str) -> bool:
    """Whether the condition is missed by more than a thousandth of how much it varies across the domain."""
    end, leaf = (0 if side.endswith("min") else -1), node("field", value=u.name)
    e = in_region(substitute(u.boundary[side].residual, {leaf: u.initial}), end)
    if u.steady or u.hidden or (e + u.initial).has("field", "state", "d", "div", "delta", "delay", *NONLOCAL):
        return False
    ends = model.regions[end].ends
    axes = [np.linspace(model.at_start(low), model.at_start(high), 23) for low, high in ends.values()]
    grid = dict(zip(ends, np.meshgrid(*axes, indexing="ij"), strict=True))
    with np.errstate(all="ignore"):
        misses = np.abs(evaluate(e, model.inputs | grid, model.t_start)) + 0 * grid[side[:-4]]
        rounding = (
            1e-12 * np.abs(evaluate(in_region(u.initial, end), model.inputs | grid, model.t_start)).max()
        )
    return bool(misses.take(end, axis=list(ends).index(side[:-4])).max() > 1e-3 * misses.max() + rounding)
