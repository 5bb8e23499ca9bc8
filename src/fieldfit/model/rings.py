"""What a model with a periodic coordinate may not hold."""

from fieldfit.model.derivatives import coefficient
from fieldfit.model.model import NONLOCAL, Model, Unknown, depends_on_position, local_parts, varies
from fieldfit.model.rewriting import equations_of
from fieldfit.symbolic.expression import ZERO, Expr, node, outermost, walk


def check_rings(model: Model) -> None:
    for x in model.periodic:
        if model.radial_power(x):
            raise model.error(
                "domain.periodic", f"the radius of a {model.geometry} cannot be periodic. Remove it."
            )
        for equation in equations_of(model):
            if any(_rises(term, x) for term in walk([equation.residual]) if term.op == "d"):
                raise model.error(
                    equation.key,
                    f"{x} is periodic, so a multiple of it jumps where the ends meet. "
                    f"Take it out of the derivative, as in d{x}(u) + g for d{x}(u + g*{x}).",
                )
    for field in model.fields.values():
        _check_conditions(model, field)
    for name, field in model.fields.items():
        if floats(model, name) and not any(_holds(e, name, NONLOCAL) for e in _constraints(model)):
            raise model.error(
                field.equation.key,
                f"only derivatives of '{name}' are given, and on a periodic domain nothing fixes its level. "
                f"Add a multiple of integral({name}) to this equation: the mean of '{name}' is then zero if "
                "the sources balance. For an equation of first order, solve for a potential instead.",
            )


def _rises(term: Expr, x: str) -> bool:
    slope = coefficient(term.args[0], node("coordinate", value=x))
    return term.value == x and slope is not ZERO and not varies(slope) and not term.args[0].has("floor")


def _check_conditions(model: Model, field: Unknown) -> None:
    for x in model.periodic:
        for side in (f"{x}_min", f"{x}_max"):
            if side in field.boundary or side == field.on:
                key = field.boundary[side].key if side in field.boundary else f"{field.key}.on"
                raise model.error(
                    key, f"{x} is periodic, so it has no boundary. Remove this, or domain.periodic."
                )
    for region in field.interface.keys() - {model.regions[after].name for _, after in model.interfaces}:
        raise model.error(
            f"{field.key}.interface.{region}",
            "an interface belongs to the region that begins there, and no region lies before this one. "
            "Name the next, or give a boundary condition.",
        )


def floats(model: Model, name: str) -> bool:
    """Whether nothing local fixes the level of an algebraic field on a ring, as in Poisson's equation."""
    if not (model.periodic and model.fields[name].algebraic):
        return False
    field, constraints = node("field", value=name), _constraints(model)
    rates = [rate for e in equations_of(model) for rate in outermost(e.residual, "dt")]
    if any(_holds(e, name, ("field",)) for e in (*constraints, *rates)):
        return False
    terms = [
        (e, t) for e in constraints for t in local_parts(e, "d", "div") if field in local_parts(t, "field")
    ]
    # Either a constant can be added to a solution, or the equation's integral does not hold the field.
    shifts = not any(depends_on_position(coefficient(e, field)) for _, term in terms for e in term.args)
    is_divergence = not any(depends_on_position(coefficient(e, term)) for e, term in terms)
    return bool(terms) and (shifts or is_divergence)


def _constraints(model: Model) -> list[Expr]:
    """The equations and boundary conditions without a rate. An interface only passes a level on."""
    unknowns = model.unknowns.values()
    equations = [u.equation for u in unknowns if u.algebraic]
    return [
        e.residual for e in (*equations, *(c for u in unknowns if u.algebraic for c in u.boundary.values()))
    ]


def _holds(e: Expr, name: str, ops: tuple[str, ...]) -> bool:
    """Whether the field occurs outside space derivatives: as it is, or inside `at` and `integral`."""
    parts = (part for part in outermost(e, "field", "d", "div", *NONLOCAL) if part.op in ops)
    return any(node("field", value=name) in outermost(part, "field") for part in parts)
