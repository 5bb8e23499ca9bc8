"""Observables that use columns of the data, as ordinary outputs of a simulation.

An output has a fixed number of entries, and a request picks one for each of its rows. Rows that share a time
and a position get an entry each. In entry k at the i-th time, a variable is then a step table at i*K + k.
So the work grows with the times and with the rows of one time, but not with the number of distinct values,
and all providers differentiate the output as they do any other.

The discretizer sees only the largest parts that hold no variable, as hidden observables. A variable inside an
operator such as `integral` cannot be taken out, and needs those parts once for each of its values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array, Indices
from fieldfit.discretization.discretizer import Discretization, Discretizer, Output
from fieldfit.model.model import Model, Observable, varies
from fieldfit.simulation.readout import Request
from fieldfit.symbolic.calculus import substitute
from fieldfit.symbolic.expression import TIME, ZERO, Expr, call, constant, names, node, walk
from fieldfit.symbolic.linear import combine
from fieldfit.symbolic.operations import POINTWISE
from fieldfit.symbolic.piecewise import Piecewise

_MOST_COPIES = 200
_MOST_CELLS = 10_000_000


@dataclass(frozen=True)
class RowRequest(Request):
    """A request whose rows each have their own values of the variables."""

    variables: Mapping[str, Array] = field(default_factory=dict)


def at_rows(
    model: Model, observable: Observable, times: Array, columns: Mapping[str, Array]
) -> tuple[Observable, Request]:
    """The observable at its positions, and the request for rows with these coordinates and variables."""
    positions, places = distinct_rows([columns[x] for x in model.coordinates if x in columns], len(times))
    variables = {name: column for name, column in columns.items() if name not in model.coordinates}
    placed = replace(observable, positions=positions if positions.shape[1] else None)
    return placed, RowRequest(times, places, variables)


def at_each_time(
    model: Model, observable: Observable, times: Array, places: Mapping[str, Array]
) -> tuple[Observable, Request]:
    """As `at_rows`, for all `places` at each time. Without any, a field is taken at the nodes."""
    if not places:
        return observable, Request(times)
    count = len(next(iter(places.values())))
    columns = {name: np.tile(column, len(times)) for name, column in places.items()}
    if observable.value.has("variable"):
        return at_rows(model, observable, np.repeat(times, count), columns)
    return replace(observable, positions=np.column_stack(list(places.values()))), Request(times)


def distinct_rows(columns: Sequence[Array | Indices], length: int) -> tuple[Array, Indices]:
    """The distinct rows of some columns, and the number of each row among them."""
    if not columns:
        return np.zeros((1, 0)), np.zeros(length, dtype=np.int64)
    if len(columns) == 1:
        distinct, numbers = np.unique(columns[0], return_inverse=True)
        return distinct[:, None].astype(float), numbers
    distinct, numbers = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    return distinct.astype(float), numbers.ravel()


def without_variables(
    model: Model, requests: Mapping[str, Request], discretizer: Discretizer
) -> tuple[Model, Mapping[str, Request], Discretizer]:
    """What a simulation is to be given instead."""
    if not any(observable.value.has("variable") for observable in model.observables.values()):
        return model, requests, discretizer
    observables, plain, outputs = dict(model.observables), dict(requests), {}
    for name, observable in model.observables.items():
        if observable.value.has("variable"):
            observables[name] = Observable(ZERO, observable.key)
            if isinstance(request := requests.get(name), RowRequest):
                outputs[name] = output = _RowOutput(model, name, request)
                observables |= output.hidden
                plain[name] = Request(request.times, output.entries)
    return replace(model, observables=observables), plain, _Composing(discretizer, outputs)


class _RowOutput:
    def __init__(self, model: Model, name: str, request: RowRequest) -> None:
        observable, times, rows = model.observables[name], request.times, len(request.times)
        assert request.places is not None
        self._value = observable.value
        leaves = [
            e for e in walk([self._value], _is_leaf) if _is_leaf(e) and varies(e) and e.op != "variable"
        ]
        inner = sorted({variable for leaf in leaves for variable in names(leaf, "variable")})
        settings, copies = distinct_rows([request.variables[variable] for variable in inner], rows)
        if len(settings) > _MOST_COPIES:
            raise model.error(
                observable.key,
                f"'{inner[0]}' stands inside an operator such as at() or integral(), where it may have "
                f"{_MOST_COPIES} values, not {len(settings)}. Move it out, or round it. A position can be "
                "a column named after the coordinate.",
            )
        self.hidden: dict[str, Observable] = {}
        self._parts: dict[Expr, list[str]] = {}
        for number, leaf in enumerate(leaves):
            for copy, setting in enumerate(settings if leaf.has("variable") else settings[:1]):
                known = {node("variable", value=v): constant(x) for v, x in zip(inner, setting, strict=True)}
                label = f"{name} part {number} {copy}"  # no user's name has a space
                self.hidden[label] = replace(observable, value=substitute(leaf, known))
                self._parts.setdefault(leaf, []).append(label)
        # The steady state has entries of its own, which hold whatever time it is evaluated at.
        steady = np.isinf(times)
        kinds, kind = distinct_rows([request.places, copies, 1 * steady], rows)
        moments, moment = np.unique(
            np.where(steady, times[~steady].min(initial=0), times), return_inverse=True
        )
        group = moment * len(kinds) + kind
        order = np.argsort(group, kind="stable")
        rank = np.empty(rows, dtype=np.int64)
        rank[order] = np.arange(rows) - group[order].searchsorted(group[order])
        _, firsts, self.entries = np.unique(rank * len(kinds) + kind, return_index=True, return_inverse=True)
        self._places, self._copies = request.places[firsts], copies[firsts]
        self._variables = {}
        for variable, column in request.variables.items():
            value = constant(column[firsts])
            if (column[firsts][self.entries] != column).any():
                if len(moments) * len(firsts) > _MOST_CELLS:
                    sizes = f"{len(moments):,} times, and up to {len(firsts):,} rows or positions at one"
                    raise model.error(observable.key, f"its data have {sizes}. Split them into experiments.")
                table = np.tile(column[firsts], (len(moments), 1))
                table[moment, self.entries] = column
                value = _looked_up(moments, table)
            self._variables[node("variable", value=variable)] = value

    def composed(self, outputs: Mapping[str, Output]) -> Output:
        count, parts = len(self._places), dict(self._variables)
        for leaf, labels in self._parts.items():
            terms = []
            for copy, output in enumerate(outputs[label] for label in labels):
                picked = sparse.csr_array(output.sampling)[self._places * (output.positions is not None)]
                own = 1.0 * (self._copies == copy) if labels[1:] else np.ones(count)
                terms.append((sparse.csr_array(sparse.diags_array(own) @ picked), output.values))
            parts[leaf] = combine(terms)
        return Output(substitute(self._value, parts), sparse.eye_array(count, format="csr"))


def _is_leaf(e: Expr) -> bool:
    return not e.has("variable") or (e.op not in POINTWISE and e.op != "table")


def _looked_up(times: Array, table: Array) -> Expr:
    """The row of the table that belongs to the time."""
    count, width = table.shape
    starts = np.append(times[0], times[1:] - np.diff(times) / 4)
    row = Piecewise.through(starts, width * np.arange(count, dtype=float), "step")
    cell = Piecewise.through(np.arange(-0.5, table.size - 1, dtype=float), table.ravel(), "step")
    return cell.of(row.of(call("min", TIME, float(times[-1]))) + constant(np.arange(width)))


@dataclass(frozen=True)
class _Composing:
    inner: Discretizer
    outputs: Mapping[str, _RowOutput]

    def discretize(self, model: Model) -> Discretization:
        found = self.inner.discretize(model)
        composed = {name: output.composed(found.outputs) for name, output in self.outputs.items()}
        return replace(found, outputs={**found.outputs, **composed})
