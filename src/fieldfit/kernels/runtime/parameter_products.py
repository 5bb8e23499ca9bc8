"""Products with P = dF/dp and its transpose, without forming P.

P is dense as soon as many parameters act through one quantity, such as a table of time in a source. The
graph that it comes from stays sparse. So changes are passed along the graph's edges, or weights back, which
costs about as much as F itself. Edges among quantities that depend on the inputs alone are passed once for
a whole sweep.

The nodes are the parameters, then the other constant ones, then the varying ones, and last one that
stays zero.
"""

from collections.abc import Sequence

import numpy as np

from fieldfit.base.arrays import Array, Indices
from fieldfit.kernels.codegen.chain_rule import Link, Pattern
from fieldfit.kernels.codegen.program import Program
from fieldfit.kernels.jit import doubles, inner, integers, routine
from fieldfit.kernels.layout import system_at
from fieldfit.kernels.records import Address, Record, Table, record, record_at, row_at, table_at, table_of
from fieldfit.kernels.runtime.compiled_system import routine_at
from fieldfit.symbolic.expression import Expr, node


@record
class Edge(Record):
    """The node `target` depends on the node `source`, with the partial derivative at `slot`."""

    target: int
    source: int
    slot: int


@record
class GraphRecord(Record):
    constant_edges: Address
    """A table of `Edge`, as is the next."""
    varying_edges: Address
    results: Address
    """The node of each equation."""
    work: Address
    nodes: Address
    first_varying: int
    node_count: int


_edge_at, _graph_at = row_at(Edge), record_at(GraphRecord)


class GraphProgram(Program):
    """Its Jacobian has no entries for the parameters. It keeps the edges that lead from them instead."""

    def __init__(
        self, parts: Sequence[tuple[Expr, Indices]], unknowns: int, free: Sequence[str], places: Indices
    ) -> None:
        self._moved = {node("input", value=name) for name in free}
        self._found: tuple[list[Indices], ...] = ([np.zeros((0, 3), np.int64)], [np.zeros((0, 3), np.int64)])
        super().__init__(parts, unknowns, free, places)
        constant, varying = map(np.concatenate, self._found)
        del self._found, self._moved
        kept = [2 * unknowns + np.arange(len(free)), np.unique(constant[:, 0]), np.unique(varying[:, 0])]
        self.first_varying, self.nodes = len(kept[0]) + len(kept[1]), sum(map(len, kept))
        numbers = np.full(self.memory.size, self.nodes)
        numbers[np.concatenate(kept)] = np.arange(self.nodes)
        self.result_nodes = numbers[self.results]
        self.constant_edges, self.varying_edges = (
            table_of(Edge, len(slots), target=numbers[targets], source=numbers[sources], slot=slots)
            for targets, sources, slots in (constant.T, varying.T)
        )

    def _unit(self, columns: Indices) -> Pattern:
        if 2 * self.unknowns <= columns[0] < self.clock:
            return Pattern(np.zeros(2, np.int64), columns[:0], columns[:0], np.zeros(0, bool))
        return super()._unit(columns)

    def _chain(self, e: Expr, links: dict[Expr, Link]) -> None:
        super()._chain(e, links)
        for source, link in links.items():
            if source in self._moved:
                ends = [self._slot(e) + link.rows, self._slot(source) + link.sources]
                self._found[e.has("unknown", "rate", "time", "span")].append(
                    np.column_stack([*ends, link.slots])
                )
                self._moved.add(e)


class GraphSweep:
    """A row of numbers on each node, for one sweep. `work` holds the partial derivatives."""

    def __init__(self, program: GraphProgram, work: Array, columns: int) -> None:
        self.nodes = np.zeros((program.nodes + 1, columns))
        self.record = GraphRecord(first_varying=program.first_varying, node_count=program.nodes)
        self.record.point_at(constant_edges=program.constant_edges, varying_edges=program.varying_edges)
        self.record.point_at(results=program.result_nodes, work=work, nodes=self.nodes)

    def pass_constant_edges(self, backward: bool) -> None:
        routine_at(_constant.address)(self.record.address, 0.0, backward, 0, self.nodes.shape[1])


@inner
def _pass(graph: GraphRecord, table: Table, backward: bool, columns: int) -> None:
    edges, count, w, nodes = table.rows, table.count, doubles(graph.work), doubles(graph.nodes)
    for k in range(count):
        edge = _edge_at(edges, count - 1 - k if backward else k)
        partial = w[edge.slot]
        if partial == 0.0:
            continue
        to, origin = (edge.source, edge.target) if backward else (edge.target, edge.source)
        if columns == 1:
            nodes[to] += partial * nodes[origin]
        else:
            for j in range(columns):
                nodes[to * columns + j] += partial * nodes[origin * columns + j]


@inner
def _clear(graph: GraphRecord, columns: int) -> None:
    varying = doubles(graph.nodes + 8 * graph.first_varying * columns)
    for i in range((graph.node_count - graph.first_varying) * columns):
        varying[i] = 0.0


@routine
def _constant(address: Address, _: float, backward: int, _b: int, columns: int) -> int:
    graph = _graph_at(address)
    _pass(graph, table_at(graph.constant_edges), backward != 0, columns)
    return 1


@routine
def add_forcing(handle: Address, scale: float, _: int, out: Address, columns: int) -> int:
    system = system_at(handle)
    graph = _graph_at(system.forcing)
    nodes, results, y = doubles(graph.nodes), integers(graph.results), doubles(out)
    _clear(graph, columns)
    _pass(graph, table_at(graph.varying_edges), False, columns)
    if columns == 1:
        for i in range(system.size):
            y[i] += scale * nodes[results[i]]
        return 1
    for i in range(system.size):
        for j in range(columns):
            y[i * columns + j] += scale * nodes[results[i] * columns + j]
    return 1


@routine
def collect_forcing(handle: Address, scale: float, _: int, weights: Address, columns: int) -> int:
    """The transpose of `add_forcing`. It adds to the constant nodes."""
    system = system_at(handle)
    graph = _graph_at(system.forcing)
    nodes, results, y = doubles(graph.nodes), integers(graph.results), doubles(weights)
    _clear(graph, columns)
    if columns == 1:
        for i in range(system.size):
            nodes[results[i]] += scale * y[i]
    else:
        for i in range(system.size):
            for j in range(columns):
                nodes[results[i] * columns + j] += scale * y[i * columns + j]
    _pass(graph, table_at(graph.varying_edges), True, columns)
    return 1
