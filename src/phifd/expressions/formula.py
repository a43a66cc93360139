"""Formulas as expression graphs, evaluated exactly as written.

Nothing is rearranged: which nodes count as inside can depend on the last bit of φ.
"""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, reduce
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import InputError
from phifd.expressions.operations import COMPARISONS, CONNECTIVES, NUMPY, precise

AXES = ("x", "y", "z")
_PREDICATES = (*COMPARISONS, *CONNECTIVES, "truth")  # the last is a constant predicate
_MAX_SINGULAR_POINTS = 2_000  # per call; more than that is a region, not a removable singularity
_precision_lock = threading.Lock()  # mpmath's working precision is shared by all threads


@dataclass(frozen=True, eq=False)
class Formula:
    """A node of an expression graph: a number, a variable, or an operation on formulas.

    Equal formulas are one object (hash consing), so a common subexpression is evaluated once.
    Make them with `number`, `variable` and `apply`.
    """

    operation: str
    arguments: tuple["Formula", ...] = ()
    value: float | None = None

    @property
    def is_predicate(self) -> bool:
        """Whether it is a predicate, with the value 1 where it holds and 0 elsewhere."""
        return self.operation in _PREDICATES

    @cached_property
    def steps(self) -> list["Formula"]:
        """Its distinct subexpressions in topological order: each after its arguments."""
        done: dict[Formula, None] = {}
        stack = [self]
        while stack:
            pending = [argument for argument in stack[-1].arguments if argument not in done]
            if pending:
                stack.extend(pending)
            else:
                done[stack.pop()] = None
        return list(done)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it as a flat list, which needs no recursion. It is interned again on loading."""
        return _from_rows, ([row[:3] for row in self._schedule],)

    @cached_property
    def last_use(self) -> dict["Formula", "Formula"]:
        """For each subexpression, the last of `steps` that takes it as an argument."""
        return {argument: step for step in self.steps for argument in step.arguments}

    def evaluate(
        self,
        variables: Mapping[str, Any],
        operations: Mapping[str, Callable[..., Any]],
        constant: Callable[[float], Any],
    ) -> Any:
        """The value in any arithmetic: NumPy's, mpmath's, or that of formulas themselves."""
        values: list[Any] = []
        for operation, operands, value, freed in self._schedule:
            if operands:
                values.append(operations[operation](*[values[i] for i in operands]))
                for i in freed:
                    values[i] = None
            else:
                values.append(variables[operation] if value is None else constant(value))
        return values[-1]

    @cached_property
    def _schedule(self) -> list[tuple[str, list[int], float | None, list[int]]]:
        """For each step: its operation, operands, value, and the operands that it uses last.

        An operand is an index into `steps`.
        """
        index = {step: i for i, step in enumerate(self.steps)}
        rows = []
        for step in self.steps:
            freed = [index[a] for a in step.arguments if self.last_use[a] is step]
            rows.append((step.operation, [index[a] for a in step.arguments], step.value, freed))
        return rows

    def without_limits(self, *point: Floats) -> Floats:
        """The values at points as NumPy gives them, with NaN at a removable singularity."""
        shape = np.broadcast(*point).shape
        values = self.evaluate(dict(zip(AXES, point, strict=False)), NUMPY, float)
        if np.shape(values) != shape or not self.arguments or not shape:
            values = np.array(np.broadcast_to(values, shape))
        return values

    def __call__(self, *point: Floats) -> Floats:
        """The values at points. Where one is 0/0 or the like, it is the limit, if that exists."""
        values = self.without_limits(*point)
        finite = np.isfinite(values)
        if 0 < finite.size - np.count_nonzero(finite) <= _MAX_SINGULAR_POINTS:
            for index in map(tuple, np.argwhere(~finite)):
                limit = self._limit(*(np.broadcast_to(x, values.shape)[index] for x in point))
                if limit is None:  # the result is not finite, whatever the other points give
                    break
                values[index] = limit
        return values

    def in_mpmath(self, point: Sequence[Any]) -> Any:
        """The value at one point, in mpmath's working precision."""
        import mpmath

        value = self.evaluate(dict(zip(AXES, point, strict=False)), precise(), mpmath.mpf)
        if mpmath.isnan(value):
            raise ArithmeticError("the expression has no value at this point")
        return value

    @lru_cache(256)  # noqa: B019 (the same few points are met on every grid)
    def _limit(self, *point: float) -> float | None:
        """The limit at `point`, if the values from three directions and distances agree."""
        import mpmath

        approaches = [(1e-30, (3, 5, 7)), (-1e-40, (3, 5, 7)), (1e-50, (-7, 2, 4))]
        near = []
        try:
            with _precision_lock, mpmath.workdps(250):
                for distance, direction in approaches:
                    offsets = zip(point, direction, strict=False)
                    nearby = [mpmath.mpf(x) + distance * d for x, d in offsets]
                    near.append(float(self.in_mpmath(nearby)))
        except (ArithmeticError, TypeError, MemoryError):
            return None  # a pole, or complex values
        return near[-1] if np.allclose(near, near[-1], rtol=1e-12, atol=1e-14) else None


_interned_formulas: WeakValueDictionary[tuple[Any, ...], Formula] = WeakValueDictionary()


def number(value: float) -> Formula:
    """The formula of a constant."""
    return _interned("number", value=float(value))


def variable(name: str) -> Formula:
    """The formula of a coordinate, or of the unknown u."""
    return _interned(name)


def apply(operation: str, *arguments: Formula) -> Formula:
    """An operation on formulas. On numbers it is carried out at once (constant folding)."""
    if operation == "where" and arguments[0].value is not None:
        return arguments[1 if arguments[0].value else 2]
    if any(argument.value is None for argument in arguments):
        return _interned(operation, arguments)
    with np.errstate(all="ignore"):
        value = NUMPY[operation](*(np.float64(argument.value) for argument in arguments))
    if not np.isfinite(value):
        raise InputError(f"a constant part comes to {value}, not to a finite number")
    return _interned("truth" if operation in _PREDICATES else "number", value=float(value))


def chain(operation: str, parts: Iterable[Formula]) -> Formula:
    """An operation of two arguments on any number of formulas, from the left: (a + b) + c."""
    return reduce(partial(apply, operation), parts)


def substitute(formula: Formula, replacements: Mapping[Formula, Formula]) -> Formula:
    """`formula` with some subexpressions replaced. A product with a new factor 0 becomes 0."""
    done: dict[Formula, Formula] = {}
    for step in formula.steps:
        arguments = tuple(done[argument] for argument in step.arguments)
        if step in replacements or arguments == step.arguments:
            done[step] = replacements.get(step, step)
        elif step.operation == "mul" and any(argument.value == 0 for argument in arguments):
            done[step] = number(0)
        else:
            try:
                done[step] = apply(step.operation, *arguments)
            except InputError:  # a constant such as 1/0, which a `where` may yet leave out
                done[step] = _interned(step.operation, arguments)
    return done[formula]


def _interned(
    operation: str, arguments: tuple[Formula, ...] = (), value: float | None = None
) -> Formula:
    key = operation, repr(value), *map(id, arguments)
    return _interned_formulas.setdefault(key, Formula(operation, arguments, value))


def _from_rows(rows: list[tuple[str, list[int], float | None]]) -> Formula:
    steps: list[Formula] = []
    for operation, operands, value in rows:
        steps.append(_interned(operation, tuple(steps[i] for i in operands), value))
    return steps[-1]
