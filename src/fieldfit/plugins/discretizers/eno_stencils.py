"""The value at a face from one of three parabolas, each through three cells that include the node's own.

Each function takes four successive differences towards the face: two behind the node, that across the face,
and one beyond. It returns what to add to the node's value. None depends on the unit of the data.
Differences below `noise` count as smooth, or the integrator's errors would choose the stencil on a plateau.
"""

from fieldfit.core import Expr, symbolic

_BIAS = 2.0
_TINY = 1e-100


def _candidates(far: Expr, near: Expr, across: Expr, beyond: Expr) -> tuple[Expr, Expr, Expr]:
    return (5 * near - 2 * far) / 6, (near + 2 * across) / 6, (4 * across - beyond) / 6


def _size(difference: Expr) -> Expr:
    return symbolic.call("abs", difference)


def _smoother(usual: Expr, roughness: Expr, other: Expr, other_roughness: Expr) -> Expr:
    share = roughness / (other_roughness + _TINY) - _BIAS
    changing = symbolic.where(symbolic.call("lt", share, 1), usual + share * (other - usual), other)
    return symbolic.where(symbolic.call("le", share, 0), usual, changing)


def selected(far: Expr, near: Expr, across: Expr, beyond: Expr, noise: Expr) -> Expr:
    """ENO: grow the stencil twice towards the smaller difference (Harten et al. 1987).

    The linearly stable middle parabola is left only for one that is twice as smooth (Shu 1990). The change
    is complete at three times: a sudden one makes the equations discontinuous, and stalls their integration.
    """
    behind, middle, ahead = _candidates(far, near, across, beyond)
    # A bend that is slight beside the slope does no harm. Switching at each inflection would cost an order.
    harmless = symbolic.call("min", _size(near), _size(across)) / 4 + noise
    backward = _smoother(middle, _size(across - near), behind, _size(near - far) + harmless)
    forward = _smoother(middle, _size(across - near), ahead, _size(beyond - across) + harmless)
    return _smoother(backward, _size(near), forward, _size(across) + noise)


def weighted(far: Expr, near: Expr, across: Expr, beyond: Expr, noise: Expr) -> Expr:
    """WENO: a mean of all three, weighted by roughness (Jiang and Shu 1996; Borges et al. 2008)."""
    bends = (near - far, across - near, beyond - across)
    slopes = (3 * near - far, near + across, 3 * across - beyond)
    roughness = [13 / 12 * bend**2 + slope**2 / 4 for bend, slope in zip(bends, slopes, strict=True)]
    floor = 1e-8 * symbolic.total(roughness) + noise * noise + _TINY
    contrast = roughness[0] - roughness[2]
    weights = [
        ideal * (1 + (contrast / (each + floor)) ** 2)
        for ideal, each in zip((0.1, 0.6, 0.3), roughness, strict=True)
    ]
    values = _candidates(far, near, across, beyond)
    return symbolic.total(w * value for w, value in zip(weights, values, strict=True)) / symbolic.total(
        weights
    )
