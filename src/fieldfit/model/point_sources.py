"""What `delta` means, and where it may stand."""

from dataclasses import dataclass

from fieldfit.model.derivatives import order_in
from fieldfit.model.model import NONLOCAL, Model, Unknown, depends_on_position, local_parts, varies
from fieldfit.model.rewriting import expressions_of, with_equations
from fieldfit.symbolic.calculus import is_affine, partial, substitute
from fieldfit.symbolic.expression import ONE, ZERO, Expr, call, fold, node, outermost, rewrite
from fieldfit.symbolic.parser import ExpressionError

_SLACK = 1e-10  # of the domain's length: a source this near to an end is on it


@dataclass(frozen=True)
class PointSource:
    """strength * delta(coordinate - position)."""

    coordinate: str
    position: Expr
    strength: Expr


def point_source(argument: Expr) -> PointSource:
    """What delta(argument) stands for. Raises ExpressionError if that is no point source."""
    coordinates, marker = local_parts(argument, "coordinate"), node("slope")
    if local_parts(argument, "field") or (not coordinates and argument.has("field", "state")):
        raise ExpressionError(
            "delta() places a source in space, as in delta(x - x0), and cannot wait for an unknown to reach "
            "a value. For a jump at that moment use [[events]] with `when`, and for latent heat a steep "
            "function inside dt()."
        )
    if not coordinates:
        raise ExpressionError(
            "delta() places a source in space, as in delta(x - x0). For an impulse at one time, write "
            '[[events]] with time = "t0" and set = { u = "u + amount" }.'
        )
    if len(coordinates) > 1:
        factors = "*".join(f"delta({x.value} - {x.value}0)" for x in coordinates)
        raise ExpressionError(f"delta() takes one coordinate. Write a factor for each, as in {factors}.")
    x = coordinates[0]
    marked = rewrite(argument, lambda e: marker if e is x else e if e.op in NONLOCAL else None)
    slope = partial(marked, marker)
    if slope is ZERO or depends_on_position(marked) or not is_affine(marked, [marker]):
        raise ExpressionError(
            f"the argument of delta() must be linear in {x.value}, and the same in all regions. "
            f"Write delta({x.value} - {x.value}0) for each position."
        )
    return PointSource(x.value, -substitute(marked, {marker: ZERO}) / slope, 1 / call("abs", slope))


def with_point_sources_checked(model: Model) -> Model:
    """Refuses a misplaced source. One that moves gets a switch for each end at which it may leave."""
    if not model.has_point_sources:
        return model
    for key, e, role in expressions_of(model):
        try:
            _check(model, e, role)
        except ExpressionError as error:
            raise model.error(key, str(error)) from None
    for field in model.fields.values():
        _check_ends(model, field)

    def switched(e: Expr) -> Expr | None:
        if e.op != "delta":
            return None if e.has("delta") else e
        source = point_source(e.args[0])
        if source.coordinate in model.periodic or not varies(source.position):
            return e
        low, high = model.ends(source.coordinate)
        slack = _SLACK * (high - low)
        return e * call("le", low - slack, source.position) * call("le", source.position, high + slack)

    return with_equations(model, lambda e, key: rewrite(e, switched))


def _check(model: Model, e: Expr, role: str) -> None:
    if fold(e, lambda x: None if x.has("delta") else frozenset[str](), _coordinates) and role not in (
        "field equation",
        "field initial",
        "field change",
        "boundary equation",
    ):
        raise ExpressionError(
            "delta() has no value at a point. Put it inside integral(), or into the equation of a field."
        )
    for delta in outermost(e, "delta"):
        source = point_source(delta.args[0])
        if not varies(source.strength) and not model.at_start(source.strength) < float("inf"):
            raise ExpressionError(
                f"the factor of {source.coordinate} in delta() is zero. Give it another value."
            )
        if not (varies(source.position) or source.coordinate in model.periodic):
            x, low, high = map(model.at_start, (source.position, *model.ends(source.coordinate)))
            if not abs((x - low) / (high - low) - 0.5) <= 0.5 + _SLACK:
                raise ExpressionError(
                    f"the source at {source.coordinate} = {x:g} is outside the domain [{low:g}, {high:g}]. "
                    "Check it and its unit."
                )


def _coordinates(e: Expr, inner: list[frozenset[str]]) -> frozenset[str]:
    """Those in which `e` is concentrated at points, given the same of its arguments."""
    if e.op == "delta":
        return frozenset([point_source(e.args[0]).coordinate])
    if e.op == "integral" or not any(inner):
        return frozenset()
    if e.op == "mul" and (twice := inner[0] & inner[1]):
        raise ExpressionError(
            f"a product of two delta() in {min(twice)} has no meaning. For two sources, add them."
        )
    if e.op in ("d", "div"):
        raise ExpressionError(
            "delta() cannot stand inside a space derivative. Add the source as a term of its own, and "
            "write a dipole as two sources of opposite sign."
        )
    if e.op == "at":
        raise ExpressionError("delta() has no value at a point. Use integral() in place of at().")
    is_linear = e.op in ("add", "sub", "neg", "mul", "dt", "by_region", "before", "after")
    if not (is_linear or (e.op == "truediv" and not inner[1]) or (e.op == "where" and not inner[0])):
        raise ExpressionError(
            "a power or function of delta() has no meaning. Make it a factor, as in f(u)*delta(x - x0)."
        )
    return frozenset().union(*inner)


def _sources(e: Expr) -> list[PointSource]:
    return [point_source(delta.args[0]) for delta in local_parts(e, "delta")]


def _check_ends(model: Model, field: Unknown) -> None:
    for side, condition in field.boundary.items():
        x = side.rpartition("_")[0]
        if any(x == source.coordinate for source in _sources(condition.residual)):
            message = f"{x} has one value on this boundary. Give the flux without delta() in {x}."
            raise model.error(condition.key, message)
    values = {field.equation.key: field.equation.residual, f"{field.key}.initial": field.initial}
    values |= {f"{e.key}.set.{field.name}": e.changes.get(field.name, ONE) for e in model.events}
    for key, source in ((key, source) for key, e in values.items() for source in _sources(e)):
        x = source.coordinate
        if not field.varies_along(x):
            raise model.error(key, f"'{field.name}' lives on {field.on}. Leave out the delta() in {x}.")
        low, high = model.ends(x)
        for side, end in ((f"{x}_min", low), (f"{x}_max", high)):
            gap, given = (source.position - end) / (high - low), field.boundary.get(side)
            is_there = model.is_known(gap) and abs(model.at_start(gap)) <= _SLACK
            if is_there and given and order_in(model, given.residual, x) == 0:
                raise model.error(
                    key,
                    f"the source lies on {side}, where the condition fixes the value, so nothing of it would "
                    "enter. Move it inside, or state the flux there.",
                )
