"""From expressions on a grid to a program that computes them and their exact sparse Jacobian.

The graph is cut at its matrices. The pointwise nodes between two cuts become one kernel, differentiated
symbolically; the matrices, and the chain rule through them, become runs of products. What depends on
the inputs alone goes on a tape of its own, which is run once for each set of parameters.

The work array begins with y, y', the free parameters and t. These slots number the Jacobian's columns.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fieldfit.base.arrays import Indices, Mask
from fieldfit.kernels.codegen.assembler import address_of, vector_lanes
from fieldfit.kernels.codegen.chain_rule import Link, Pattern, chain, in_layers
from fieldfit.kernels.codegen.pointwise import write_kernel
from fieldfit.kernels.codegen.tape import Instructions, Memory, Tape, sums_of_products
from fieldfit.symbolic.calculus import tangent
from fieldfit.symbolic.expression import INNER_TIME, ONE, TIME, ZERO, Expr, constant_value, fold, node, walk
from fieldfit.symbolic.linear import Matrix
from fieldfit.symbolic.piecewise import Piecewise


def _varying(e: Expr) -> bool:
    return e.has("unknown", "rate", "time", "span")


def _support(e: Expr) -> Any:
    """Where `e` may differ from zero, as far as its constant factors tell."""

    def leaf(x: Expr) -> Any:
        if x.op in ("number", "vector"):
            return constant_value(x) != 0
        return None if x.op in ("add", "sub", "neg", "mul", "truediv", "where") else True

    def joined(x: Expr, parts: list[Any]) -> Any:
        if x.op in ("mul", "truediv"):
            return parts[0] & parts[1] if x.op == "mul" else parts[0]
        return parts[x.op == "where"] | parts[-1]

    return fold(e, leaf, joined)


class JacobianEntries(NamedTuple):
    rows: Indices
    columns: Indices
    slots: Indices

    def selected(self, which: Mask | Indices) -> "JacobianEntries":
        return JacobianEntries(self.rows[which], self.columns[which], self.slots[which])

    def by_rows(self) -> "JacobianEntries":
        return self.selected(np.argsort(self.rows, kind="stable"))


class Program:
    """Computes `parts`, each an expression and the rows of the result that it fills.

    With `places`, the expressions' unknown i is entry `places[i]` of y.
    """

    def __init__(
        self,
        parts: Sequence[tuple[Expr, Indices]],
        unknowns: int,
        free: Sequence[str],
        places: Indices | None = None,
    ) -> None:
        self._places = np.arange(unknowns) if places is None else places
        self.unknowns, self.clock = unknowns, 2 * unknowns + len(free)
        self.memory = Memory(vector_lanes())
        self.memory.reserve(self.clock + 2)
        self._tapes = self._static, self._values, self._derivatives = Tape(), Tape(), Tape()
        self._slots: dict[Expr | Piecewise, int] = {TIME: self.clock, INNER_TIME: self.clock + 1}
        self._slots |= {node("input", value=name): 2 * unknowns + i for i, name in enumerate(free)}
        self._one, self.zero = self._slot(ONE), self._slot(ZERO)
        self._jacobians = {
            e: self._unit(np.array([slot]))
            for e, slot in self._slots.items()
            if isinstance(e, Expr) and slot <= self.clock
        }
        self._lower([e for e, _ in parts])
        self.results = np.zeros(sum(len(rows) for _, rows in parts), dtype=np.int64)
        entries = [np.zeros((3, 0), dtype=np.int64)]
        for e, rows in parts:
            link = self._spread(len(rows), e, e, self._slot(e))
            self.results[rows] = link.slots
            if e in self._jacobians:
                jacobian = self._jacobians[e]
                if e.size != len(rows):
                    unit = Link(link.rows, link.sources, np.full(len(rows), self._one))
                    jacobian, *_ = chain([(unit, jacobian)], len(rows), self.memory, self._one)
                entries.append(np.stack([rows[jacobian.rows], jacobian.columns, jacobian.slots]))
        self.entries = JacobianEntries(*np.concatenate(entries, axis=1)).by_rows()
        self.inputs = {
            e.value: at for e, at in self._slots.items() if isinstance(e, Expr) and e.op == "input"
        }
        self.static_code, self.value_code, self.derivative_code = (tape.code() for tape in self._tapes)
        self._jacobians.clear()

    def _lower(self, roots: Sequence[Expr]) -> None:
        # Sorting the stages puts each after all that it reads.
        stage: dict[Expr, tuple[bool, int, bool, int]] = {}
        stages = defaultdict(list)
        needed = set(roots)
        for e in walk(roots):
            level = max((stage[arg][1] for arg in e.args if _varying(arg) == _varying(e)), default=0)
            is_matrix = e.op == "linear"
            stage[e] = (_varying(e), level + is_matrix, bool(e.args) and not is_matrix, e.size)
            stages[stage[e]].append(e)
            needed.update(arg for arg in e.args if stage[arg] != stage[e])
        for (_, _, pointwise, _), nodes in sorted(stages.items()):
            if pointwise:
                self._kernel([e for e in nodes if e in needed])
                continue
            for e in nodes:
                if e.op == "linear":
                    self._matrices(e)
                elif e.op in ("unknown", "rate"):
                    self._gather(e)

    def _slot(self, e: Expr | Piecewise) -> int:
        """Where a node is stored. Constants and inputs get their place when they are first asked for."""
        if e not in self._slots:
            if isinstance(e, Piecewise):
                pieces = np.column_stack([e.origins, e.coefficients])
                values = np.concatenate([[len(e.knots)], e.knots, pieces.ravel()])
            else:
                values = np.zeros(1) if e.op == "input" else np.atleast_1d(constant_value(e))
            self._slots[e] = self.memory.holding(values)
        return self._slots[e]

    def _unit(self, columns: Indices) -> Pattern:
        count = len(columns)
        return Pattern(np.arange(count + 1), columns, np.full(count, self._one), np.zeros(count, dtype=bool))

    def _compute(self, e: Expr, runs: Instructions) -> None:
        for tape in (self._values, self._derivatives) if _varying(e) else (self._static,):
            tape.extend(runs)

    def _gather(self, e: Expr) -> None:
        columns = self._places[e.value.array] + self.unknowns * (e.op == "rate")
        self._jacobians[e] = self._unit(columns)
        if e.size == 1:
            self._slots[e] = int(columns[0])
            return
        self._slots[e] = self.memory.reserve(e.size)
        self._compute(
            e, sums_of_products(self._slots[e] + np.arange(e.size), self._jacobians[e].slots, columns)
        )

    def _matrices(self, e: Expr) -> None:
        links = {arg: self._link(matrix) for matrix, arg in zip(e.value.each, e.args, strict=True)}
        self._slots[e] = self.memory.reserve(e.size)
        products = [
            [self._slots[e] + k.rows, k.slots, self._slot(arg) + k.sources] for arg, k in links.items()
        ]
        self._compute(e, sums_of_products(*np.concatenate(products, axis=1)))
        self._chain(e, links)

    def _link(self, matrix: Matrix) -> Link:
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        order = in_layers(np.arange(len(rows)) - matrix.indptr[rows])
        weights = matrix.data[order]
        is_new = np.diff(weights, prepend=np.nan) != 0  # on a uniform grid a diagonal is one number
        slots = self.memory.holding(weights[is_new]) + np.cumsum(is_new) - 1
        if 2 * is_new.sum() <= len(weights) + 2:
            slots[weights == 1] = self._one
        return Link(rows[order], matrix.indices[order].astype(np.int64), slots)

    def _kernel(self, outputs: list[Expr]) -> None:
        size, varying = outputs[0].size, _varying(outputs[0])
        stored = {e for e in self._slots if isinstance(e, Expr)}
        derivatives: dict[Expr, dict[Expr, Expr]] = {e: {} for e in outputs}
        reads: dict[Expr, set[Expr]] = {}  # spares the search through all terms of a long table
        for e in walk(outputs, stored.__contains__):
            reads[e] = {e} if e in stored else set().union(*(reads[arg] for arg in e.args))
        for source in [e for e in reads if e in self._jacobians]:
            memo = {source: ONE}

            def seed(x: Expr, source: Expr = source) -> Expr | None:
                return None if source in reads[x] else ZERO

            for e in outputs:
                if (derivative := tangent(e, seed, memo)) is not ZERO:
                    derivatives[e][source] = derivative
        wanted = [*outputs, *(derivative for each in derivatives.values() for derivative in each.values())]
        groups: dict[tuple[bool, int], dict[Expr, int]] = defaultdict(dict)
        for e in dict.fromkeys(wanted):
            if e.args and e not in stored:
                count = size if _varying(e) == varying else e.size
                groups[_varying(e), count][e] = self.memory.reserve(count)
        places = {e: slot for group in groups.values() for e, slot in group.items()}
        if varying:
            self._call(self._values, {e: places[e] for e in outputs}, stored, size)
        for (changes, count), group in groups.items():
            self._call(self._derivatives if changes else self._static, group, stored, count)
        for e in outputs:
            self._slots[e] = places[e]
            links = {
                source: self._spread(
                    size, source, derivative, places.get(derivative) or self._slot(derivative)
                )
                for source, derivative in derivatives[e].items()
            }
            self._chain(e, links)

    def _call(self, tape: Tape, places: dict[Expr, int], stored: set[Expr], size: int) -> None:
        kernel = write_kernel(list(places), stored, self.memory.lanes if size > 1 else 1)
        offsets = [*map(self._slot, kernel.operands), *places.values()]
        tape.call(address_of("kernel", kernel.module), offsets, size)

    @staticmethod
    def _spread(size: int, source: Expr, derivative: Expr, slot: int) -> Link:
        rows = np.arange(size)
        if source.op == "input" and derivative.size > 1 and np.any(support := _support(derivative)):
            rows = rows[np.broadcast_to(support, size)]  # a value of a table acts only near its own point
        return Link(rows, rows * (source.size > 1), slot + rows * (derivative.size > 1), _varying(derivative))

    def _chain(self, e: Expr, links: dict[Expr, Link]) -> None:
        pairs = [
            (link, self._jacobians[source]) for source, link in links.items() if source in self._jacobians
        ]
        if pairs:
            self._jacobians[e], constant_runs, varying_runs = chain(pairs, e.size, self.memory, self._one)
            self._static.extend(constant_runs)
            self._derivatives.extend(varying_runs)
