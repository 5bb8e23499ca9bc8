"""A group of pointwise expressions as one vectorized loop.

A kernel is called with the work array, the offsets of its inputs, tables and outputs in that array, and
a count. Its code holds neither offsets nor sizes, so one kernel serves every grid and every experiment.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass

from fieldfit.kernels.codegen import vector_math
from fieldfit.kernels.codegen.assembler import Assembler
from fieldfit.symbolic.expression import Expr, walk
from fieldfit.symbolic.piecewise import Piecewise

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_RELATIONS = {"lt": "olt", "le": "ole", "eq": "oeq"}
_VECTORIZED = {"exp": vector_math.exp, "log": vector_math.log, "pow": vector_math.power}
_FEW_KNOTS = 3  # as in the share of one value in a fitted table

# A table is stored as its number of knots, the knots, and an origin and four coefficients for each piece.
_LOOKUP = """
define internal double @lookup(ptr %table, double %x, double %selector) noinline {
entry:
  %stored = load double, ptr %table
  %count = fptosi double %stored to i64
  br label %search
search:
  %low = phi i64 [0, %entry], [%raised, %halve]
  %high = phi i64 [%count, %entry], [%lowered, %halve]
  %open = icmp slt i64 %low, %high
  br i1 %open, label %halve, label %found
halve:
  %sum = add i64 %low, %high
  %middle = lshr i64 %sum, 1
  %next = add i64 %middle, 1
  %at = getelementptr double, ptr %table, i64 %next
  %knot = load double, ptr %at
  %passed = fcmp ole double %knot, %selector
  %raised = select i1 %passed, i64 %next, i64 %low
  %lowered = select i1 %passed, i64 %high, i64 %middle
  br label %search
found:
  %last = getelementptr double, ptr %table, i64 %count
  %at_piece = getelementptr [5 x double], ptr %last, i64 %low, i64 1
  %piece = load [5 x double], ptr %at_piece
  %origin = extractvalue [5 x double] %piece, 0
  %c0 = extractvalue [5 x double] %piece, 1
  %c1 = extractvalue [5 x double] %piece, 2
  %c2 = extractvalue [5 x double] %piece, 3
  %c3 = extractvalue [5 x double] %piece, 4
  %d = fsub double %x, %origin
  %p2 = call double @llvm.fmuladd.f64(double %c3, double %d, double %c2)
  %p1 = call double @llvm.fmuladd.f64(double %p2, double %d, double %c1)
  %p0 = call double @llvm.fmuladd.f64(double %p1, double %d, double %c0)
  ret double %p0
}
declare double @llvm.fmuladd.f64(double, double, double)"""


@dataclass(frozen=True)
class Kernel:
    """An LLVM module with the function `kernel`. Its offsets are those of `operands`, then of the outputs."""

    module: str
    operands: Sequence[Expr | Piecewise]


def write_kernel(outputs: Sequence[Expr], stored: Container[Expr], lanes: int) -> Kernel:
    """The loop that computes `outputs` from the nodes in `stored` and from constants."""

    def is_input(e: Expr) -> bool:
        return e.op != "number" and (e in stored or not e.args)

    nodes = list(walk(outputs, is_input))
    tables = dict.fromkeys(e.value for e in nodes if e.op == "table" and not is_input(e))
    operands: list[Expr | Piecewise] = [*filter(is_input, nodes), *tables]
    code = Assembler(lanes)
    places = []
    for index in range(len(operands) + len(outputs)):
        offset = code.fresh(f"load i64, ptr {code.value(f'getelementptr i64, ptr %a, i64 {index}')}")
        places.append(code.value(f"getelementptr double, ptr %handle, i64 {offset}"))
    writer = _Writer(code, dict(zip(operands, places, strict=False)))
    for e in nodes:
        if e.size == 1:
            writer.add(e)
    code.lines += ["br label %loop", "loop:", "%i = phi i64 [0, %entry], [%next, %loop]"]
    for e in nodes:
        if e.size > 1:
            writer.add(e)
    for e, place in zip(outputs, places[len(operands) :], strict=True):
        code.lines.append(f"store {code.reals} {writer.values[e]}, ptr {writer.current(place)}, align 8")
    code.lines += [f"%next = add i64 %i, {lanes}", "%more = icmp slt i64 %next, %b"]
    code.lines += ["br i1 %more, label %loop, label %done", "done:", "ret i64 0"]
    module = [code.function("kernel"), *sorted(code.declarations), _LOOKUP if tables else ""]
    return Kernel("\n".join(module), operands)


class _Writer:
    def __init__(self, code: Assembler, places: dict[Expr | Piecewise, str]) -> None:
        self.code, self.places = code, places
        self.values: dict[Expr, str] = {}
        self.truths: dict[Expr, str] = {}

    def current(self, place: str) -> str:
        return self.code.value(f"getelementptr double, ptr {place}, i64 %i")

    def add(self, e: Expr) -> None:
        code = self.code
        if e.op == "number":
            self.values[e] = code.number(e.value)
        elif e in self.places and e.size == 1:
            self.values[e] = code.spread(code.fresh(f"load double, ptr {self.places[e]}"))
        elif e in self.places:
            self.values[e] = code.fresh(f"load {code.reals}, ptr {self.current(self.places[e])}, align 8")
        elif e.op in (*_RELATIONS, "and", "or", "not"):
            self.truths[e] = self._condition(e)
            self.values[e] = code.select(self.truths[e], code.number(1.0), code.number(0.0))
        else:
            self.values[e] = self._operation(e, *(self.values[arg] for arg in e.args))

    def _truth(self, e: Expr) -> str:
        return self.truths.get(e) or self.code.compare("une", self.values[e], self.code.number(0.0))

    def _condition(self, e: Expr) -> str:
        if e.op in _RELATIONS:
            return self.code.compare(_RELATIONS[e.op], *(self.values[arg] for arg in e.args))
        op, other = ("xor", "splat (i1 true)") if e.op == "not" else (e.op, self._truth(e.args[1]))
        return self.code.value(f"{op} {self.code.truths} {self._truth(e.args[0])}, {other}")

    def _operation(self, e: Expr, *args: str) -> str:
        code, a, b = self.code, args[0], args[-1]
        if e.op in _ARITHMETIC:
            return code.real(_ARITHMETIC[e.op], a, b)
        if e.op in _VECTORIZED and code.lanes > 1:
            return _VECTORIZED[e.op](code, *args)  # type: ignore[operator, no-any-return]
        match e.op:
            case "neg":
                return code.value(f"fneg {code.reals} {a}")
            case "sqrt" | "abs" | "floor":
                return code.intrinsic({"abs": "fabs"}.get(e.op, e.op), a)
            case "min" | "max":
                return code.intrinsic(f"{e.op}imum", a, b)
            case "sign":
                zero = code.number(0.0)
                rest = code.select(code.compare("olt", a, zero), code.number(-1.0), a)
                return code.select(code.compare("ogt", a, zero), code.number(1.0), rest)
            case "where":
                return code.select(self._truth(e.args[0]), args[1], b)
            case "table" if len(e.value.knots) <= _FEW_KNOTS and not e.value.coefficients[:, 2:].any():
                return self._small_table(e.value, a, b)
            case "table":
                return code.each_lane("lookup", a, b, first=f"ptr {self.places[e.value]}, ")
        code.declarations.add(f"declare double @{e.op}({', '.join(['double'] * len(args))})")
        return code.each_lane(e.op, *args)

    def _small_table(self, table: Piecewise, x: str, selector: str) -> str:
        """Straight pieces, chosen in all lanes at once rather than searched for in each."""
        code, count = self.code, len(table.knots)

        def stored(index: int) -> str:
            place = code.value(f"getelementptr double, ptr {self.places[table]}, i64 {index}")
            return code.spread(code.value(f"load double, ptr {place}"))

        def chosen(item: int) -> str:
            result = stored(1 + count + item)
            for knot in range(1, count + 1):
                passed = code.compare("ole", stored(knot), selector)
                result = code.select(passed, stored(1 + count + 5 * knot + item), result)
            return result

        if not table.coefficients[:, 1].any():
            return chosen(1)
        return code.multiply_add(chosen(2), code.real("fsub", x, chosen(0)), chosen(1))
