"""Whether a run has read a table in its gaps or past its ends, where no key says what is meant.

Arguments that hold only the time are evaluated along the whole run, and the others at the few states that a
prediction keeps. A branch of `where` that is not taken reads nothing, and neither does a factor beside a 0.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.base.internal import internal
from fieldfit.model.tables.reading import Table
from fieldfit.simulation.prediction import Prediction
from fieldfit.simulation.simulation import Simulation
from fieldfit.simulation.simulator import inputs_of
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import Expr, names, walk

_TIMES = 1000


def table_warnings(simulation: Simulation, values: Array, prediction: Prediction) -> list[CodedWarning]:
    system, start = simulation.discretization, simulation.model.t_start
    equations = [block.residual for block in system.blocks]
    outputs = [system.outputs[name].values for name in simulation.slices]
    initial = [block.initial for block in system.blocks]
    if not any(isinstance(e.value, Table) for e in _around_tables([*equations, *outputs, *initial])):
        return []
    inputs, times = inputs_of(simulation.model, values), internal(simulation).readout.times
    end = times[np.isfinite(times)].max(initial=start)
    samples: list[tuple[list[Expr], Any, Array | None]] = [
        (equations, np.append(np.linspace(start, end, _TIMES), times), None),
        (outputs, times, None),
        (initial, start, np.zeros(simulation.unknowns)),
        *(([*equations, *outputs], t, state) for t, state in prediction.snapshots),
    ]
    read: dict[tuple[Table, bool], list[Array]] = {}
    with np.errstate(all="ignore"):
        for roots, t, state in samples:
            for e, arguments in _arguments(roots, inputs, t, state):
                of_time = e.args[0].has("time") and not e.args[0].has("unknown", "vector")
                read.setdefault((e.value, of_time), []).append(arguments[~np.isnan(arguments)])
    found: dict[tuple[str, str], CodedWarning] = {}
    for (table, of_time), parts in read.items():
        if (arguments := np.concatenate(parts)).size:
            low, high = arguments.min(), arguments.max()
            # A run that ends at its start, as that of `check` without data does, stands for any run.
            window = (-np.inf, np.inf) if times.max() == start else (low, high)
            for warning in (*_gaps(table, *window), *_range(table, low, high, of_time)):
                found.setdefault((table.section.path, warning.finding.code), warning)
    return list(found.values())


def _around_tables(roots: Sequence[Expr]) -> list[Expr]:
    """The nodes that hold a table, each before its arguments."""
    return [e for e in walk(roots, lambda e: not e.has("table")) if e.has("table")][::-1]


def _arguments(
    roots: Sequence[Expr], inputs: Mapping[str, float], t: Any, state: Array | None
) -> Iterator[tuple[Expr, Array]]:
    """Each use of a table, with where it is read: at many times without a state, or at one with it."""
    memo: dict[Expr, Any] = {}

    def value(e: Expr) -> Any:
        if e.has("rate") or (state is None and e.has("unknown", "vector", "linear")):
            return None
        known = inputs.keys() >= set(names(e, "input"))
        return evaluate(e, inputs, t, state, memo=memo) if known else None

    counts: dict[Expr, Any] = dict.fromkeys(roots, np.True_)
    for e in _around_tables(roots):
        for i, arg in enumerate(e.args):
            if not arg.has("table"):
                continue
            mask = (
                counts[e] if state is None or (arg.size == e.size and e.op != "linear") else counts[e].any()
            )
            if e.op == "mul" or (e.op == "where" and i):
                gate = value(e.args[1 - i if e.op == "mul" else 0])
                if gate is not None:
                    opens = np.not_equal(gate, 0) != (i == 2)
                    mask = mask & (opens if state is None or arg.size == e.size else opens.any())
            counts[arg] = counts.get(arg, np.False_) | mask
        if isinstance(e.value, Table) and (at := value(e.args[0])) is not None:
            at, mask = np.broadcast_arrays(np.atleast_1d(at), counts[e])
            yield e, at[mask]


def _gaps(table: Table, low: float, high: float) -> Iterator[CodedWarning]:
    gaps = np.zeros((0, 2)) if "gaps" in table.section else table.layout.doubtful_gaps()
    if len(gaps := gaps[(gaps[:, 1] > low) & (gaps[:, 0] < high)]):
        first, last = gaps[np.diff(gaps).argmax()]
        which = "a gap" if len(gaps) == 1 else f"{len(gaps)} gaps, the longest"
        filling = "A neighbouring value is held" if table.layout.is_step else "It is interpolated"
        message = f"the table has {which} from {first:g} to {last:g}. {filling} there."
        yield _warning(Code.TABLE_GAPS, table, f'{message} Set gaps = "zero", or gaps = "hold" to keep that.')


def _range(table: Table, low: float, high: float, of_time: bool) -> Iterator[CodedWarning]:
    layout = table.layout
    first, last = layout.extent()
    # A record in time may end a reading or two early. A law is smooth, so a little beyond does no harm.
    leeway = max(2 * layout.spacing, 0.01 * (last - first)) if of_time else 0.05 * (last - first)
    for end, at, beyond in ((-1, high, high - last), (0, low, first - low)):
        if "outside" not in table.section and beyond > leeway and layout.is_open(end, of_time):
            yield _warning(
                Code.TABLE_RANGE,
                table,
                f"the table covers {first:g} to {last:g}, but is read at {at:.6g}, where its "
                f"{'last' if end else 'first'} value is held. Extend it, or say what is meant: "
                'outside = "zero", "repeat" or "hold".',
            )


def _warning(code: Code, table: Table, message: str) -> CodedWarning:
    key = table.section.path
    return CodedWarning(code, f"{key}: {message}", [key.rpartition(".")[2]])
