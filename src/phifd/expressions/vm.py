"""A vectorised register machine that evaluates a formula at millions of nodes.

One kernel, compiled once, runs any formula as a list of instructions on short rows of points, as
NumExpr does. It is written by hand because NumPy is slower, with temporaries that leave the cache,
and because compiling each formula with Numba would make every new one wait for the compiler.
The values are NumPy's except in the last bits, so the sign of φ is never taken from here.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import at, kernel, leaf
from phifd.expressions.formula import AXES, Formula

_ROW = 256  # points in a register
# π as a sum of three parts, for the argument reduction of Cody and Waite (1980). The first two have
# exact products with the whole and half numbers up to `_MAX_ANGLE`.
_PI = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_MAX_ANGLE = 1e6
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, 0, -1))

Opcode = IntEnum("Opcode", "ADD SUB MUL TRUEDIV NEG SQRT SIN COS EXP LOG POW ATAN2 HYPOT")


class Program(NamedTuple):
    """A formula as three-address code: rows of (opcode, target, first argument, second argument).

    The last three are numbers of registers. The first registers hold the coordinates, and each
    register starts with its entry of `constants`.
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
            if name.upper() not in Opcode.__members__:
                return None
            first, second = register[arguments[0]], register[arguments[-1]]
            instructions.append((Opcode[name.upper()], register[step], first, second))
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
    """Run one instruction. Each opcode has a loop of its own, so that the loop vectorises."""
    if code == Opcode.ADD:
        for i in range(_ROW):
            out[i] = a[i] + b[i]
    elif code == Opcode.SUB:
        for i in range(_ROW):
            out[i] = a[i] - b[i]
    elif code == Opcode.MUL:
        for i in range(_ROW):
            out[i] = a[i] * b[i]
    elif code == Opcode.TRUEDIV:
        for i in range(_ROW):
            out[i] = a[i] / b[i]
    elif code == Opcode.NEG:
        for i in range(_ROW):
            out[i] = -a[i]
    elif code == Opcode.SQRT:
        for i in range(_ROW):
            out[i] = np.sqrt(a[i])
    elif code in (Opcode.SIN, Opcode.COS) and _are_reducible(a):
        phase = 0.5 if code == Opcode.COS else 0.0
        for i in range(_ROW):
            out[i] = _sine(a[i], phase)
    else:
        for i in range(_ROW):
            out[i] = _by_library(code, a[i], b[i])


@leaf
def _by_library(code: int, a: float, b: float) -> float:
    if code in (Opcode.SIN, Opcode.COS):
        return np.sin(a) if code == Opcode.SIN else np.cos(a)
    if code in (Opcode.EXP, Opcode.LOG):
        return np.exp(a) if code == Opcode.EXP else np.log(a)
    if code == Opcode.POW:
        return np.power(a, b)
    return np.arctan2(a, b) if code == Opcode.ATAN2 else np.hypot(a, b)


@leaf
def _are_reducible(angles: Floats) -> bool:
    large = 0  # a count vectorises, and an early return would not
    for i in range(_ROW):
        large += abs(angles[i]) > _MAX_ANGLE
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
    parity = zero - 2 * np.floor(zero / 2)
    return (x + x * series) * (1 - 2 * parity)
