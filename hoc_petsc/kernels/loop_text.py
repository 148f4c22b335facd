"""Writes a loop over a block of nodes in LLVM's language, with explicit vector instructions.

The loop takes one array of integers: the block's nodes along z, y and x; the addresses of its rows'
spans and of their ends, and its first x; then for each stream of values its first address and its
strides along z and y, in bytes; then the address of each sum.
So the text does not depend on the grid's size.
"""

import functools
import hashlib
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hoc_petsc.kernels.expressions import Expression, in_order

_NEAR = 2
_HEADER = "%depth", "%height", "%width", "%rows", "%ends", "%origin"
_CALLS = {"abs": "fabs", "sqrt": "sqrt"}
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}


class Reduction(NamedTuple):
    """`kind` is "sum", "least" or "greatest"."""

    kind: str
    value: Expression


def _literal(number: float) -> str:
    return "0x" + struct.pack(">d", number).hex()


@functools.cache
def _writer() -> str:
    """It changes with this file, so that no code that an older one wrote is run."""
    return hashlib.sha256(Path(__file__).read_bytes()).hexdigest()


class LoopText:
    """At each node, every value is loaded before any is stored.

    `streams` has a load for each of the addresses that the loop takes, with its offset. `outline`
    is all that the text depends on, and takes far less time to make.
    """

    def __init__(
        self,
        stores: Sequence[tuple[Expression, Expression]],
        reductions: Sequence[Reduction],
        lanes: int,
    ):
        self._stores, self._reductions = stores, reductions
        roots = [*(value for _, value in stores), *(each.value for each in reductions)]
        self._nodes = in_order(roots)
        self._numbers = {node: number for number, node in enumerate(self._nodes)}
        self._along_x: set[Expression] = set()
        for node in self._nodes:
            wide = node.operation == "load" and node.array.shape[2] > 1
            if wide or not self._along_x.isdisjoint(node.arguments):
                self._along_x.add(node)
        self.streams: list[tuple[Expression, tuple[int, int, int]]] = []
        self._places: dict[Expression, tuple[int, int]] = {}
        self.loads = [node for node in self._nodes if node.operation == "load"]
        self._number_streams()
        self._lanes = lanes
        self._lines: list[str] = []

    def outline(self) -> str:
        numbers, places = self._numbers, self._places
        parts: list[object] = [_writer(), self._lanes]
        for node in self._nodes:
            if node.arguments:
                parts.append((node.operation, *[numbers[each] for each in node.arguments]))
            else:
                parts.append(
                    node.number if node.is_number else (*places[node], node in self._along_x)
                )
        parts += [(places[target], numbers[value]) for target, value in self._stores]
        return repr([parts, [(kind, numbers[value]) for kind, value in self._reductions]])

    def text(self) -> str:
        self._lines = []
        self._write(self._lanes)
        return "\n".join(self._lines)

    def _number_streams(self) -> None:
        """Loads a node or two apart along x share an address."""
        numbers: dict[tuple[int, ...], int] = {}
        for load in (*self.loads, *(target for target, _ in self._stores)):
            x, y, z = load.offset
            near = x if abs(x) <= _NEAR else 0
            key = id(load.array), x - near, y, z
            if key not in numbers:
                numbers[key] = len(self.streams)
                self.streams.append((load, (x - near, y, z)))
            self._places[load] = numbers[key], near

    def _say(self, *lines: str) -> None:
        self._lines += lines

    def _argument(self, name: str, place: int) -> None:
        self._say(
            f"{name}.at = getelementptr i64, i64* %block, i64 {place}",
            f"{name} = load i64, i64* {name}.at",
        )

    def _write(self, lanes: int) -> None:
        widths = sorted({lanes, 1}, reverse=True)
        for width in widths:
            kind, suffix = _kind(width), f"v{width}f64" if width > 1 else "f64"
            self._say(*(f"declare {kind} @llvm.{e}.{suffix}({kind})" for e in _CALLS.values()))
        self._say(*(f"declare i64 @llvm.{name}.i64(i64, i64)" for name in ("smin", "smax")))
        self._say("define void @loop(i64* %block) nounwind {", "entry:")
        for place, name in enumerate(_HEADER):
            self._argument(name, place)
        for width in widths:
            for name, start in self._accumulators(width):
                kind = _kind(width)
                self._say(f"{name}.kept = alloca {kind}")
                self._say(f"store {kind} {_constant(start, width)}, {kind}* {name}.kept")
        self._say(
            "br label %row", "row:",
            "%z = phi i64 [0, %entry], [%z.next, %row.end]",
            "%y = phi i64 [0, %entry], [%y.next, %row.end]",
        )  # fmt: skip
        self._pair("%spans", "%rows", "%y")
        self._say(
            "%any = icmp slt i64 %spans.0, %spans.1",
            "br i1 %any, label %row.start, label %row.end", "row.start:",
        )  # fmt: skip
        self._start_row()
        self._start_span(lanes)
        if lanes > 1:
            self._inner_loop(lanes, "%start", "%whole")
        self._inner_loop(1, "%whole" if lanes > 1 else "%start", "%stop")
        self._say(
            "%span.next = add i64 %span.now, 1", "%more = icmp slt i64 %span.next, %spans.1",
            "br i1 %more, label %span, label %row.end", "row.end:",
            "%y.more = add i64 %y, 1", "%wraps = icmp eq i64 %y.more, %height",
            "%y.next = select i1 %wraps, i64 0, i64 %y.more",
            "%carry = zext i1 %wraps to i64", "%z.next = add i64 %z, %carry",
            "%finished = icmp eq i64 %z.next, %depth",
            "br i1 %finished, label %exit, label %row", "exit:",
        )  # fmt: skip
        for number, reduction in enumerate(self._reductions):
            self._finish(number, reduction.kind, widths)
        self._say("ret void", "}")

    def _pair(self, name: str, table: str, index: str) -> None:
        """Load a row of a table of two integers."""
        self._say(f"{name}.table = inttoptr i64 {table} to [2 x i64]*")
        for column in 0, 1:
            place = f"[2 x i64], [2 x i64]* {name}.table, i64 {index}, i64 {column}"
            self._say(f"{name}.at{column} = getelementptr {place}")
            self._say(f"{name}.{column} = load i64, i64* {name}.at{column}")

    def _start_span(self, lanes: int) -> None:
        self._say(
            "br label %span", "span:",
            "%span.now = phi i64 [%spans.0, %row.start], [%span.next, %x1.end]",
        )  # fmt: skip
        self._pair("%x", "%ends", "%span.now")
        self._say(
            "%lower = sub i64 %x.0, %origin", "%upper = sub i64 %x.1, %origin",
            "%stop = call i64 @llvm.smin.i64(i64 %upper, i64 %width)",
            "%start = call i64 @llvm.smax.i64(i64 %lower, i64 0)",
            "%length = sub i64 %stop, %start", f"%rest = and i64 %length, {lanes - 1}",
            "%even = sub i64 %stop, %rest",
            "%whole = call i64 @llvm.smax.i64(i64 %even, i64 %start)",
        )  # fmt: skip

    def _start_row(self) -> None:
        for number in range(len(self.streams)):
            name = f"%s{number}"
            for place, part in enumerate(("first", "plane", "line")):
                self._argument(f"{name}.{part}", len(_HEADER) + 3 * number + place)
            self._say(
                f"{name}.z = mul i64 %z, {name}.plane", f"{name}.y = mul i64 %y, {name}.line",
                f"{name}.zy = add i64 {name}.z, {name}.y",
                f"{name}.address = add i64 {name}.first, {name}.zy",
                f"{name} = inttoptr i64 {name}.address to double*",
            )  # fmt: skip
        for node in self._nodes:
            if node not in self._along_x:
                self._compute(node, 1, "0")

    def _name(self, node: Expression, width: int) -> str:
        if node.is_number:
            return _constant(node.number, width)
        return f"%v{self._numbers[node]}.{width}"

    def _pointer(self, load: Expression, name: str, width: int, index: str) -> str:
        stream, near = self._places[load]
        self._say(
            f"{name}.x = getelementptr inbounds double, double* %s{stream}, i64 {index}",
            f"{name}.near = getelementptr inbounds double, double* {name}.x, i64 {near}",
            f"{name}.at = bitcast double* {name}.near to {_kind(width)}*",
        )
        return f"{_kind(width)}* {name}.at, align 8"

    def _compute(self, node: Expression, width: int, index: str) -> None:
        name, kind, operation = self._name(node, width), _kind(width), node.operation
        parts = [self._name(argument, width) for argument in node.arguments]
        if operation == "load":
            self._say(f"{name} = load {kind}, {self._pointer(node, name, width, index)}")
        elif operation in _ARITHMETIC:
            self._say(f"{name} = {_ARITHMETIC[operation]} contract {kind} {parts[0]}, {parts[1]}")
        elif operation == "neg":
            self._say(f"{name} = fneg {kind} {parts[0]}")
        elif operation in _CALLS:
            suffix = f"v{width}f64" if width > 1 else "f64"
            self._say(f"{name} = call {kind} @llvm.{_CALLS[operation]}.{suffix}({kind} {parts[0]})")
        elif operation == "less":
            self._say(f"{name} = fcmp olt {kind} {parts[0]}, {parts[1]}")
        elif operation == "where":
            test = f"{_kind(width, 'i1')} {parts[0]}"
            self._say(f"{name} = select {test}, {kind} {parts[1]}, {kind} {parts[2]}")

    def _spread(self, node: Expression, width: int) -> None:
        """Copy a row's one value to every lane."""
        name, element = self._name(node, width), "i1" if node.operation == "less" else "double"
        kind = _kind(width, element)
        self._say(
            f"{name}.one = insertelement {kind} undef, {element} {self._name(node, 1)}, i32 0",
            f"{name} = shufflevector {kind} {name}.one, {kind} undef, "
            f"{_kind(width, 'i32')} zeroinitializer",
        )

    def _accumulators(self, width: int) -> list[tuple[str, float]]:
        """Each one's name and first value. A sum has a second, for what rounding drops."""
        starts = {"sum": [0.0, 0.0], "least": [float("inf")], "greatest": [-float("inf")]}
        return [
            (f"%r{number}.{part}.{width}", start)
            for number, reduction in enumerate(self._reductions)
            for part, start in enumerate(starts[reduction.kind])
        ]

    def _inner_loop(self, width: int, start: str, stop: str) -> None:
        label, index, kind = f"x{width}", f"%i{width}", _kind(width)
        names, back = [name for name, _ in self._accumulators(width)], f"%{label}.stored"
        self._say(
            f"%{label}.needed = icmp slt i64 {start}, {stop}",
            f"br i1 %{label}.needed, label %{label}.start, label %{label}.end", f"{label}.start:",
            *(f"{name}.first = load {kind}, {kind}* {name}.kept" for name in names),
        )  # fmt: skip
        for node in self._nodes:
            if width > 1 and node not in self._along_x and not node.is_number:
                self._spread(node, width)
        self._say(
            f"br label %{label}", f"{label}:",
            f"{index} = phi i64 [{start}, %{label}.start], [{index}.next, {back}]",
            *(f"{n} = phi {kind} [{n}.first, %{label}.start], [{n}.next, {back}]" for n in names),
        )  # fmt: skip
        done = self._shortcut(label, width, index)
        for node in self._nodes:
            if node in self._along_x and node not in done:
                self._compute(node, width, index)
        self._store([value for _, value in self._stores], "%t", width, index)
        self._say(f"br label %{label}.stored", f"{label}.stored:")
        for number, reduction in enumerate(self._reductions):
            self._accumulate(number, reduction, width)
        self._say(
            f"{index}.next = add nuw nsw i64 {index}, {width}",
            f"%{label}.more = icmp slt i64 {index}.next, {stop}",
            f"br i1 %{label}.more, label %{label}, label %{label}.done", f"{label}.done:",
            *(f"store {kind} {name}.next, {kind}* {name}.kept" for name in names),
            f"br label %{label}.end", f"{label}.end:",
        )  # fmt: skip

    def _store(self, values: Sequence[Expression], name: str, width: int, index: str) -> None:
        for number, ((target, _), value) in enumerate(zip(self._stores, values, strict=True)):
            pointer = self._pointer(target, f"{name}{number}.{width}", width, index)
            self._say(f"store {_kind(width)} {self._name(value, width)}, {pointer}")

    def _shortcut(self, label: str, width: int, index: str) -> set[Expression]:
        """If one test decides between each value and a number, skip the rest where it fails.

        Returns the nodes that it has computed.
        """
        choices = [value.arguments for _, value in self._stores if value.operation == "where"]
        tests = {test for test, _, otherwise in choices if otherwise.is_number}
        numbers = [otherwise for _, _, otherwise in choices if otherwise.is_number]
        if self._reductions or len(tests) != 1 or len(numbers) < len(self._stores):
            return set()
        needed = [node for node in in_order(tests) if node in self._along_x]
        test = self._name(tests.pop(), width)
        for node in needed:
            self._compute(node, width, index)
        self._say(
            f"%{label}.lanes = bitcast {_kind(width, 'i1')} {test} to i{width}",
            f"%{label}.any = icmp ne i{width} %{label}.lanes, 0",
            f"br i1 %{label}.any, label %{label}.long, label %{label}.short", f"{label}.short:",
        )  # fmt: skip
        self._store(numbers, "%n", width, index)
        self._say(f"br label %{label}.stored", f"{label}.long:")
        return set(needed)

    def _accumulate(self, number: int, reduction: Reduction, width: int) -> None:
        name, lost = f"%r{number}.0.{width}", f"%r{number}.1.{width}"
        value = self._name(reduction.value, width)
        self._combine(reduction.kind, f"{name}.next", name, value, width)
        if reduction.kind == "sum":
            kind = _kind(width)
            self._say(
                f"{lost}.taken = fsub {kind} {name}.next, {name}",
                f"{lost}.dropped = fsub {kind} {value}, {lost}.taken",
                f"{lost}.next = fadd {kind} {lost}, {lost}.dropped",
            )

    def _combine(self, how: str, name: str, old: str, new: str, width: int) -> None:
        kind = _kind(width)
        if how == "sum":
            self._say(f"{name} = fadd {kind} {old}, {new}")
        else:
            self._say(
                f"{name}.is = fcmp {'olt' if how == 'least' else 'ogt'} {kind} {new}, {old}",
                f"{name} = select {_kind(width, 'i1')} {name}.is, {kind} {new}, {kind} {old}",
            )

    def _finish(self, number: int, how: str, widths: Sequence[int]) -> None:
        """Combine the lanes, and then with the number in memory."""
        values = []
        for part in (1, 0) if how == "sum" else (0,):
            for width in widths:
                name, kind = f"%r{number}.{part}.{width}", _kind(width)
                self._say(f"{name}.last = load {kind}, {kind}* {name}.kept")
                for lane in range(width if width > 1 else 0):
                    self._say(f"{name}.lane{lane} = extractelement {kind} {name}.last, i32 {lane}")
                    values.append(f"{name}.lane{lane}")
                values += [f"{name}.last"] * (width == 1)
        name = f"%r{number}"
        self._argument(f"{name}.address", len(_HEADER) + 3 * len(self.streams) + number)
        self._say(f"{name}.at = inttoptr i64 {name}.address to double*")
        self._say(f"{name}.old = load double, double* {name}.at")
        result, *rest = *values, f"{name}.old"
        for count, value in enumerate(rest):
            self._combine(how, f"{name}.so_far{count}", result, value, 1)
            result = f"{name}.so_far{count}"
        self._say(f"store double {result}, double* {name}.at")


def _kind(width: int, element: str = "double") -> str:
    return f"<{width} x {element}>" if width > 1 else element


def _constant(number: float, width: int) -> str:
    if width == 1:
        return _literal(number)
    return "<" + ", ".join([f"double {_literal(number)}"] * width) + ">"
