"""What each kind of expression may hold, and whether the regions tile the domain."""

import math
from collections.abc import Iterator
from itertools import pairwise

from fieldfit.base.findings import Code, CodedWarning
from fieldfit.model import hints
from fieldfit.model.derivatives import order_in, order_in_time
from fieldfit.model.model import Model, depends_on_position, local_parts
from fieldfit.model.rewriting import expressions_of
from fieldfit.symbolic.calculus import is_affine
from fieldfit.symbolic.expression import Expr, fold, names, outermost
from fieldfit.symbolic.operations import CONDITIONS

MAX_OPERATOR_NESTING = 12


def check(model: Model) -> None:
    _check_regions(model)
    for key, e, role in expressions_of(model):
        if message := _fault(e, role):
            raise model.error(key, message)


def check_rates(model: Model) -> None:
    """For a model of first order in time, where an unknown stands for each rate that has one."""
    for key, e, role in expressions_of(model):
        if e.has("dt") and (message := _fault_of_rates(e, role)):
            raise model.error(key, message)


def ignored_curvature(model: Model) -> Iterator[CodedWarning]:
    """Only div() knows the geometry, so dr(dr(u)) alone is the diffusion of a slab."""
    for field in model.fields.values() if model.geometry != "slab" else ():
        e = field.equation.residual
        if order_in(model, e, "r") >= 2 and not e.has("div") and "r" not in names(e, "coordinate"):
            yield CodedWarning(
                Code.IGNORED_GEOMETRY,
                f"{field.equation.key} has the diffusion of a slab, but the domain is a "
                f"{model.geometry}. dr() is a plain derivative: use div() for the outer one to include "
                "the curvature.",
                [field.equation.key],
            )


def _fault(e: Expr, role: str) -> str | None:
    operators = ("dt", "d", "div", "at", "integral", "before", "after", "by_region")
    nesting: int = fold(e, lambda x: None, lambda x, inner: max(inner, default=0) + (x.op in operators))
    if nesting > MAX_OPERATOR_NESTING:
        return (
            f"operators such as dx() and at() nest over {MAX_OPERATOR_NESTING} deep. Add an unknown for one."
        )
    if role == "interface equation":
        if any(part.op == "field" for part in local_parts(e, "field", "by_region", "before", "after")):
            return "say which side each field is taken from, with before(...) or after(...)."
        if any(side.args[0].has("before", "after") for side in outermost(e, "before", "after")):
            return "before() and after() cannot be nested. Remove the inner one."
        if any(part.has("before", "after") for part in outermost(e, "d", "div", "at", "integral")):
            return "put before() and after() outermost, as in before(D*dx(u))."
    elif e.has("before", "after"):
        return "before() and after() belong in interface conditions. Elsewhere use at()."
    if role.startswith("state") and depends_on_position(e):
        return "this must be one number, but it depends on position. Use at(..., position) or integral(...)."
    if role.endswith("initial") and e.has("dt"):
        return "dt() cannot be used here. Write out the rate instead."
    if role.endswith("initial") and e.has("field", "state"):
        return "an initial value cannot use unknowns. Put what they share under [definitions]."
    if role == "stop" and not (e.op in CONDITIONS and e.has("field", "state")):
        return 'expected a condition on the unknowns, such as "T > 650".'
    if role.endswith("trigger") and not (e.op in CONDITIONS and e.has("field", "state", "time")):
        return 'expected a condition on the unknowns or the time, such as "T > 650".'
    if role != "observable" and e.has("variable"):
        return "a column under `variables` changes from row to row, so only observables can use it."
    if role.endswith(("stop", "trigger")) and e.op == "eq":
        return hints.for_exact_value(of_time=role.endswith("trigger") and not e.has("field", "state"))
    if role.endswith("equation") and not e.has("field", "state"):
        return "the equation holds no unknown. Use the name of a field or state in it."
    if order_in_time(e) > 2:
        return "dt() nests at most twice. Make the rate an unknown w of its own, with dt(u) = w."
    return None


def _fault_of_rates(e: Expr, role: str) -> str | None:
    if any(term.args[0].has("dt") for term in outermost(e, "dt")):
        return (
            "dt(dt()) acts on a delay, or on an unknown whose own equation has no second time derivative. "
            "Write out the inner rate as that equation gives it."
        )
    if any(term.has("dt") for term in outermost(e, "delay")):
        return "delay() cannot hold this dt(). Make the rate an unknown of its own: w = dt(u)."
    if role.endswith(("change", "stop")):
        return "dt() can be used here only once, on an unknown of second order. Write out the rate instead."
    if role.endswith("equation") and not is_affine(e, outermost(e, "dt")):
        return "the equation is nonlinear in dt(). Solve for the rate, or make it an unknown: w = dt(u)."
    return None


def _check_regions(model: Model) -> None:
    for region in model.regions:
        for name, ends in region.ends.items():
            low, high = map(model.at_start, ends)
            if not (low < high and math.isfinite(high - low)):
                raise model.error(
                    f"{region.key}.{name}", f"the ends are {low:g} and {high:g}. Give low, high."
                )
            if model.radial_power(name) and low < 0:
                raise model.error(f"{region.key}.{name}", "a radius cannot be negative. Begin at 0 or above.")
    for first, second in pairwise(model.regions):
        ((name, (start, end)),) = first.ends.items()
        begin = second.ends[name][0]
        gap = abs(model.at_start(begin) - model.at_start(end))
        if gap > 1e-9 * (model.at_start(end) - model.at_start(start)):
            raise model.error(
                f"{second.key}.{name}",
                f"it begins at {model.at_start(begin):g}, but {first.key} ends at {model.at_start(end):g}. "
                "Regions must follow each other without gap or overlap, in file order.",
            )
        if model.is_known(begin) != model.is_known(end):
            message = f"it must begin where {first.key} ends for all parameter values. Use one expression."
            raise model.error(f"{second.key}.{name}", message)
