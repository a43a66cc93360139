"""A vectorised register machine that evaluates a formula at millions of nodes.

One kernel, compiled once, runs any formula as a list of instructions on short rows of points, as
NumExpr does. It is written by hand because NumPy is slower, with temporaries that leave the cache,
and because compiling each formula with Numba would make every new one wait for the compiler.
The values are NumPy's but for the last bits, so the sign of φ is never taken from here.
"""

import math
from collections.abc import Sequence
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import at, kernel, leaf
from phifd.expressions.formula import AXES, Formula

_ROW = 256  # points in a register
# π in three parts, of which the first two times a whole or half number up to `_TURNS` are exact.
# That is the argument reduction of Cody and Waite (1980).
_PI = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_TURNS = 1e6
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, 0, -1))


class Code(IntEnum):
    """The operations of a formula that the interpreter knows."""

    ADD = auto()
    SUB = auto()
    MUL = auto()
    TRUEDIV = auto()
    NEG = auto()
    SQRT = auto()
    SIN = auto()
    COS = auto()
    EXP = auto()
    LOG = auto()
    POW = auto()
    ATAN2 = auto()
    HYPOT = auto()


class Program(NamedTuple):
    """A formula as three-address code: rows of (code, target, first argument, second argument).

    The last three are numbers of registers. The first registers hold the coordinates, and all
    start with their entry of `constants`.
    """

    instructions: Ints
    constants: Floats
    result: int

    @classmethod
    def of(cls, formula: Formula) -> "Program | None":
        """The program for `formula`, or None if the machine lacks one of its operations."""
        constants = [0.0] * len(AXES)
        register: dict[Formula, int] = {}
        free: list[int] = []  # the registers whose values are no longer needed
        instructions = []
        for step in formula.steps:
            name, arguments = step.operation, step.arguments
            if name in AXES:
                register[step] = AXES.index(name)
                continue
            register[step] = free.pop() if free and arguments else len(constants)
            if register[step] == len(constants):
                constants.append(step.value or 0.0)
            if step.value is not None:
                continue
            if name == "pow" and arguments[1].value == 2:
                name, arguments = "mul", arguments[:1]
            if name.upper() not in Code.__members__:
                return None
            first, second = register[arguments[0]], register[arguments[-1]]
            instructions.append((Code[name.upper()], register[step], first, second))
            free += {register[a] for a in arguments if a.arguments and formula.last_use[a] is step}
        table = np.array(instructions, dtype=np.intp).reshape(-1, 4)
        return cls(table, np.array(constants), register[formula])

    def run(self, axes: Sequence[Floats], corners: Ints, lengths: Ints, out: Floats) -> bool:
        """Put the values at some nodes of a grid in `out`, and tell whether all are finite.

        The nodes lie in spans along the last axis, which start at the indices `corners`.
        """
        registers = np.repeat(self.constants[:, None], _ROW, axis=1)
        padded = np.array([np.resize(axis, max(map(len, axes))) for axis in axes])
        return _run(self.instructions, self.result, registers, padded, corners, lengths, out)


@kernel
def _run(
    instructions: Ints,
    result: int,
    registers: Floats,
    axes: Floats,
    corners: Ints,
    lengths: Ints,
    out: Floats,
) -> bool:
    last = len(axes) - 1
    span, used = 0, 0  # the current span, and how many of its nodes are done
    finite = True
    for done in range(0, len(out), _ROW):
        count, filled = min(_ROW, len(out) - done), 0
        while filled < count:  # the coordinates, from as many spans as it takes
            taken = min(count - filled, lengths[span] - used)
            for axis in range(last):
                registers[axis, filled : filled + taken] = axes[axis, corners[axis, span]]
            first = corners[last, span] + used
            for i in range(taken):
                registers[last, at(filled + i)] = axes[last, at(first + i)]
            filled, used = filled + taken, used + taken
            if used == lengths[span]:
                span, used = span + 1, 0
        for k in range(len(instructions)):
            code, target, a, b = instructions[k]
            _operate(code, registers[target], registers[a], registers[b])
        for i in range(count):
            out[at(done + i)] = registers[result, i]
            finite &= abs(registers[result, i]) < np.inf
    return finite


@leaf
def _operate(code: int, out: Floats, a: Floats, b: Floats) -> None:
    """Each loop stands by itself, so that it vectorises."""
    if code == Code.ADD:
        for i in range(_ROW):
            out[i] = a[i] + b[i]
    elif code == Code.SUB:
        for i in range(_ROW):
            out[i] = a[i] - b[i]
    elif code == Code.MUL:
        for i in range(_ROW):
            out[i] = a[i] * b[i]
    elif code == Code.TRUEDIV:
        for i in range(_ROW):
            out[i] = a[i] / b[i]
    elif code == Code.NEG:
        for i in range(_ROW):
            out[i] = -a[i]
    elif code == Code.SQRT:
        for i in range(_ROW):
            out[i] = np.sqrt(a[i])
    elif code in (Code.SIN, Code.COS) and _moderate(a):
        for i in range(_ROW):
            out[i] = _sine(a[i], 0.5 * (code == Code.COS))
    else:
        for i in range(_ROW):
            out[i] = _by_library(code, a[i], b[i])


@leaf
def _by_library(code: int, a: float, b: float) -> float:
    if code in (Code.SIN, Code.COS):
        return np.sin(a) if code == Code.SIN else np.cos(a)
    if code in (Code.EXP, Code.LOG):
        return np.exp(a) if code == Code.EXP else np.log(a)
    if code == Code.POW:
        return np.power(a, b)
    return np.arctan2(a, b) if code == Code.ATAN2 else np.hypot(a, b)


@leaf
def _moderate(angles: Floats) -> bool:
    large = 0
    for i in range(_ROW):
        large += abs(angles[i]) > _TURNS
    return not large


@leaf
def _sine(angle: float, phase: float) -> float:
    """sin(angle + phase·π), by Taylor's series about the nearest zero.

    The C library's sine takes one point at a time, and would cost more than all the rest.
    """
    zero = np.rint(angle / np.pi + phase)
    x, series = angle, 0.0
    for part in _PI:
        x -= (zero - phase) * part
    for coefficient in _SINE_SERIES:
        series = (series + coefficient) * (x * x)
    return (x + x * series) * (1 - 2 * (zero - 2 * np.floor(zero / 2)))
