"""Explicit SIMD for compiled loops: vectors of four doubles, with +, −, × and /.

A span in 3D holds a few dozen nodes of each colour. On so few, a loop that the compiler has
vectorised spends most of its time on tests for overlap and on the remainder. A loop over these
vectors has neither: it reads beyond the span's end, and masks what it writes. LLVM maps them to
whatever registers the processor has.

The functions below build LLVM's instructions, and can be called from kernels only.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 4
Vector = Any  # in annotations

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)


class _Vector(types.Type):
    """Numba's type for `WIDTH` doubles, which are called lanes."""


_VECTOR = _Vector("vector")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _instruction(returns: types.Type) -> Callable[[Callable[..., Any]], Any]:
    """A decorator that turns `build(builder, *arguments)` into a Numba intrinsic.

    Arrays arrive as pointers to their data, and floats as vectors.
    """

    def decorate(build: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
            return build(builder, *(_argument(context, builder, *pair) for pair in pairs))

        return intrinsic(lambda _, *kinds: (returns(types.StarArgTuple(kinds)), generate))

    return decorate


def _argument(context: Any, builder: Any, kind: types.Type, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return _broadcast(builder, value) if isinstance(kind, types.Float) else value


@_instruction(_VECTOR)
def load(builder: Any, array: Any, start: Any) -> Any:
    """The `WIDTH` entries from `start` on, in double precision. The array must have them all."""
    stored = ir.VectorType(array.type.pointee, WIDTH)
    vector = builder.load(_address(builder, array, start, stored), align=4, typ=stored)
    return vector if stored == _DOUBLES else builder.fpext(vector, _DOUBLES)


@_instruction(types.void)
def store(builder: Any, array: Any, start: Any, vector: Any, count: Any) -> None:
    """Write the first min(`count`, `WIDTH`) lanes to the array, from `start` on."""
    address = _address(builder, array, start, _DOUBLES)
    is_whole = builder.icmp_signed(">=", count, count.type(WIDTH))
    with builder.if_else(is_whole, likely=True) as (whole, part):
        with whole:
            builder.store(vector, address, align=8)
        with part:
            mask = _below(builder, count)
            _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", vector, address, _INT(8), mask)


@_instruction(types.void)
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """Begin to fetch an entry into the cache. The index may lie beyond the array."""
    index = builder.zext(index, ir.IntType(64))
    address = builder.bitcast(builder.gep(array, [index]), cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", address, _INT(0), _INT(2), _INT(1))  # to read, as data


@_instruction(_VECTOR)
def only(builder: Any, vector: Any, first: Any, stop: Any) -> Any:
    """The vector with 0 in all lanes but those from `first` to before `stop`."""
    kept = builder.and_(_below(builder, stop), builder.not_(_below(builder, first)))
    return builder.select(kept, vector, _DOUBLES(0.0))


@_instruction(_VECTOR)
def full(builder: Any, number: Any) -> Any:
    """A float in every lane."""
    return number


@_instruction(_VECTOR)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_instruction(types.float64)
def total(builder: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    a, b, c, d = (builder.extract_element(vector, _INT(lane)) for lane in range(WIDTH))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


def _shuffle(*lanes: int) -> Any:
    """The function that picks these lanes from two vectors, one after the other."""
    return _instruction(_VECTOR)(lambda builder, a, b: builder.shuffle_vector(a, b, _ints(lanes)))


evens, odds = _shuffle(0, 2, 4, 6), _shuffle(1, 3, 5, 7)
zip_low, zip_high = _shuffle(0, 4, 1, 5), _shuffle(2, 6, 3, 7)
shifted = _shuffle(3, 4, 5, 6)  # the second vector, moved up a lane behind the first's last


def _call(builder: Any, name: str, *arguments: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _address(builder: Any, array: Any, start: Any, vector: ir.VectorType) -> Any:
    return builder.bitcast(builder.gep(array, [start]), vector.as_pointer())


def _ints(values: Sequence[int], kind: ir.IntType = _INT) -> ir.Constant:
    return ir.VectorType(kind, WIDTH)([kind(value) for value in values])


def _broadcast(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, _INT(0))
    return builder.shuffle_vector(vector, vector, _ints([0] * WIDTH))


def _below(builder: Any, count: Any) -> Any:
    """The mask of the first `count` lanes."""
    return builder.icmp_signed("<", _ints(range(WIDTH), count.type), _broadcast(builder, count))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Let an operator take two vectors, or a vector and a float."""
    operands = (_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return getattr(builder, instruction)(*(_argument(context, builder, *p) for p in pairs))

    type_callable(operation)(lambda _: lambda a, b: _VECTOR if (a, b) in operands else None)
    for kinds in operands:
        lower_builtin(operation, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
