"""Running a program's instructions, for a residual, a linearization or a batch of outputs."""

from fieldfit.kernels.codegen.tape import ASSIGN, END, KERNEL, Instruction, instruction_at
from fieldfit.kernels.jit import doubles, inner, integers, invoke, routine
from fieldfit.kernels.layout import SystemRecord, system_at
from fieldfit.kernels.records import Address, Record, record, record_at


@record
class Batch(Record):
    """Outputs for `count` times and states, `width` numbers for each."""

    work: Address
    code: Address
    unknowns: int
    clock: int
    count: int
    width: int
    wanted: Address
    """The slots that are copied out."""


batch_at = record_at(Batch)


@inner
def _products(run: Instruction, work: Address) -> None:
    count, target_step, a_step, b_step = run.count, run.target_step, run.a_step, run.b_step
    target, a, b = doubles(work + 8 * run.target), doubles(work + 8 * run.a), doubles(work + 8 * run.b)
    # The common steps have loops of their own, which the compiler vectorizes.
    contiguous, weight = target_step == 1 and b_step == 1 and count > 7, a[0]
    if run.kind == ASSIGN:
        if contiguous and a_step == 0:
            for i in range(count):
                target[i] = weight * b[i]
        elif contiguous and a_step == 1:
            for i in range(count):
                target[i] = a[i] * b[i]
        else:
            for i in range(count):
                target[i * target_step] = a[i * a_step] * b[i * b_step]
    elif contiguous and a_step == 0:
        for i in range(count):
            target[i] += weight * b[i]
    elif contiguous and a_step == 1:
        for i in range(count):
            target[i] += a[i] * b[i]
    else:
        for i in range(count):
            target[i * target_step] += a[i * a_step] * b[i * b_step]


@inner
def _run(code: Address, work: Address) -> None:
    w, position = doubles(work), 0
    while instruction_at(code, position).kind != END:
        run = instruction_at(code, position)
        if run.kind == KERNEL:
            invoke(run.kernel, work, 0.0, run.offsets, run.count, 0)
        elif run.count == 1:
            w[run.target] = w[run.a] * w[run.b] + (0.0 if run.kind == ASSIGN else w[run.target])
        else:
            _products(run, work)
        position += 1


@inner
def _evaluate(
    system: SystemRecord, work: Address, code: Address, t: float, state: Address, rate: Address, out: Address
) -> int:
    n, w, y, yp = system.size, doubles(work), doubles(state), doubles(rate)
    for i in range(n):
        w[i] = y[i]
    for i in range(n):
        w[n + i] = yp[i]
    if system.lowest:
        lowest, highest = doubles(system.lowest), doubles(system.highest)
        for i in range(n):
            lowest[i] = y[i] if y[i] < lowest[i] else lowest[i]
            highest[i] = y[i] if y[i] > highest[i] else highest[i]
    if system.visit_count < system.visit_room and doubles(system.visits)[system.visit_count] != t:
        system.visit_count += 1
        doubles(system.visits)[system.visit_count] = t
    w[system.clock] = system.origin + t
    _run(code, work)
    result, places, finite = doubles(out), integers(system.result_slots), True
    for i in range(n):
        result[i] = w[places[i]]
    for i in range(n):
        finite &= result[i] - result[i] == 0.0
    return int(finite)


@routine
def run(work: Address, _: float, code: Address, _b: int, _c: int) -> int:
    _run(code, work)
    return 1


@routine
def residual(handle: Address, t: float, state: Address, rate: Address, out: Address) -> int:
    system = system_at(handle)
    system.residual_count += 1
    return _evaluate(system, system.value_work, system.value_code, t, state, rate, out)


@routine
def linearize(handle: Address, t: float, state: Address, rate: Address, out: Address) -> int:
    system = system_at(handle)
    system.linearization_count += 1
    return _evaluate(system, system.derivative_work, system.derivative_code, t, state, rate, out)


@routine
def run_batch(address: Address, _: float, times: Address, states: Address, out: Address) -> int:
    """For each time and state, run the code and copy some slots out."""
    batch = batch_at(address)
    n, width, wanted = batch.unknowns, batch.width, integers(batch.wanted)
    w, t, y, result = doubles(batch.work), doubles(times), doubles(states), doubles(out)
    for row in range(batch.count):
        for i in range(n):
            w[i] = y[row * n + i]
        w[batch.clock] = t[row]
        _run(batch.code, batch.work)
        for i in range(width):
            result[row * width + i] = w[wanted[i]]
    return 1
