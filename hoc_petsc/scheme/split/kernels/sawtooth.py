"""The `paper` limiter: Algorithm 1 of Kuang, Fu and Xie, on whole periodic lines."""

from hoc_petsc.arrays import Array
from hoc_petsc.kernels.compiler import LINE, PLANE, REAL, helper, kernel


@helper
def _three_point(given: Array, line: Array, i: int, lower: float, upper: float) -> None:
    left, right = (i - 1) % line.size, (i + 1) % line.size
    bound, sign = (lower, 1.0) if given[i] < lower else (upper, -1.0)
    left_room = max(sign * (given[left] - bound), 0.0)
    right_room = max(sign * (given[right] - bound), 0.0)
    if left_room + right_room > 0:
        fraction = (bound - given[i]) / (left_room + right_room)
        line[left] -= fraction * left_room
        line[right] -= fraction * right_room
        line[i] = bound


@helper
def _restore_sum(line: Array, first: int, count: int, lower: float, upper: float) -> None:
    """Clamp a sawtooth set, then give its sum back in proportion to each point's room."""
    gained = room_down = room_up = 0.0
    for offset in range(count):
        i = (first + offset) % line.size
        clamped = min(max(line[i], lower), upper)
        gained += clamped - line[i]
        room_down += clamped - lower
        room_up += upper - clamped
        line[i] = clamped
    for offset in range(count):
        i = (first + offset) % line.size
        if gained > 0:
            line[i] -= gained * (line[i] - lower) / room_down
        elif gained < 0:
            line[i] -= gained * (upper - line[i]) / room_up


@helper
def _limit_line(line: Array, given: Array, lower: float, upper: float) -> None:
    nodes, anchor = line.size, -1
    for i in range(nodes - 1, -1, -1):
        given[i] = line[i]
        if lower <= line[i] <= upper:
            anchor = i
    # Sets come after all three-point moves, and in the line's order, as two may share an end.
    for sawtooth_pass in (False, True):
        length, under, over = 0, False, False
        for position in range(anchor + 1, anchor + nodes + 2):
            value = given[position % nodes]
            if position <= anchor + nodes and (value < lower or value > upper):
                length, under, over = length + 1, under or value < lower, over or value > upper
                continue
            if under and over:
                if sawtooth_pass:
                    _restore_sum(line, position - length - 1, min(length + 2, nodes), lower, upper)
            elif not sawtooth_pass:
                for i in range(position - length, position):
                    _three_point(given, line, i % nodes, lower, upper)
            length, under, over = 0, False, False


@kernel(PLANE, REAL, REAL, LINE)
def limit_lines(lines: Array, lower: float, upper: float, scratch: Array) -> None:
    """Limit each row of `lines` in place. What has no room to go stays out of range."""
    for index in range(lines.shape[0]):
        _limit_line(lines[index], scratch, lower, upper)
