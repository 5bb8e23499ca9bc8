"""What a row of data must say of a measurement, beside its value."""

from fieldfit.model.model import Model, Observable, depends_on_position
from fieldfit.model.rewriting import equations_of
from fieldfit.symbolic.expression import names


def columns_of(model: Model, observable: Observable) -> list[str]:
    """The coordinates and the variables that it depends on."""
    coordinates = model.coordinates if depends_on_position(observable.value) else ()
    return [*coordinates, *names(observable.value, "variable")]


def depends_on_time(model: Model, observable: Observable) -> bool:
    if observable.value.has("time"):
        return True
    return observable.value.has("field", "state") and (
        bool(model.events) or any(e.residual.has("dt", "time") for e in equations_of(model))
    )
