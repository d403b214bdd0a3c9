"""A vector of `LANES` float32 values for numba kernels.

A plain loop vectorises by itself, but passes every intermediate value through memory. With this type a
recurrence stays in registers. LLVM splits the vector to fit whichever processor it compiles for.

Arithmetic, `abs`, `min` and `max` work lane by lane, also with a plain number on one side. A comparison gives
1 or 0 in each lane. `load` and `store` take an offset into a C-contiguous array and check no bounds.

numba's cache does not notice a change here: delete `__pycache__` after editing.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature, templates
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model

LANES = 32
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@register_jitable
def padded(count: int) -> int:
    """`count` rounded up to whole vectors."""
    return (count + LANES - 1) // LANES * LANES


def aligned(*shape: int) -> Any:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)


def _all(value: float) -> Any:
    return _VECTOR([float(np.float32(value))] * LANES)


def _as_vectors(context: Any, builder: Any, given: Any, arguments: Any) -> list[Any]:
    def widened(number: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INTEGERS(None))

    return [
        value if kind == _lanes else widened(context.cast(builder, value, kind, types.float32))
        for kind, value in zip(given.args, arguments, strict=True)
    ]


def _emitter(build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, given, arguments: build(
        builder, *_as_vectors(context, builder, given, arguments)
    )


def _teach(function: Callable[..., Any], build: Callable[..., Any], operands: int = 2) -> None:
    """Let an operator or a built-in function take vectors."""

    @templates.infer_global(function)
    class Typing(templates.AbstractTemplate):
        def generic(self, given: Any, keywords: Any) -> Any:
            usable = all(kind == _lanes or isinstance(kind, types.Number) for kind in given)
            return (
                signature(_lanes, *given) if usable and _lanes in given and len(given) == operands else None
            )

    pairs = [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]
    for kinds in pairs if operands == 2 else [(LanesType,)]:
        lower_builtin(function, *kinds)(_emitter(build))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), _all(1), _all(0))


def _absolute(builder: Any, a: Any) -> Any:
    return builder.bitcast(
        builder.and_(builder.bitcast(a, _INTEGERS), _INTEGERS([2**31 - 1] * LANES)), _VECTOR
    )


for _name, _build in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _function in (_name, f"i{_name}"):
        _teach(getattr(operator, _function), getattr(ir.IRBuilder, _build))
for _name, _build in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _teach(getattr(operator, _name), _comparison(_build))
# If either side is NaN, both give the second.
_teach(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_teach(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_teach(abs, _absolute, operands=1)


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _address(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
    data = context.make_array(given.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, given, arguments), align=4, typ=_VECTOR)

    return (_lanes(array, types.intp), emit) if _is_flat(array) else None


def _store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, given, arguments), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _lanes), emit) if _is_flat(array) else None


def _load_halves(_: Any, bits: Any, offset: Any) -> Any:
    """From the bits of float16 values. By shifting them, since not every processor has an instruction."""

    def emit(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
        def each(number: int) -> Any:
            return _INTEGERS([number] * LANES)

        halves = ir.VectorType(ir.IntType(16), LANES)
        address = builder.bitcast(_address(context, builder, given, arguments), halves.as_pointer())
        whole = builder.zext(builder.load(address, align=2, typ=halves), _INTEGERS)
        size, sign = builder.and_(whole, each(0x7FFF)), builder.and_(whole, each(0x8000))
        special = builder.icmp_signed(">=", size, each(0x7C00))  # infinity and NaN
        bias = builder.select(special, each(224 << 23), each(112 << 23))
        normal = builder.add(builder.shl(size, each(13)), bias)
        tiny = builder.bitcast(builder.fmul(builder.sitofp(size, _VECTOR), _all(2.0**-24)), _INTEGERS)
        size = builder.select(builder.icmp_signed("<", size, each(0x400)), tiny, normal)
        return builder.bitcast(builder.or_(size, builder.shl(sign, each(16))), _VECTOR)

    return (_lanes(bits, types.intp), emit) if bits.dtype == types.uint16 and bits.layout == "C" else None


def _select(builder: Any, condition: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, _all(0)), a, b)


def _least(builder: Any, a: Any, b: Any) -> Any:
    """`min` of values that are not negative. Their bits sort alike, and integers are compared sooner."""
    a, b = builder.bitcast(a, _INTEGERS), builder.bitcast(b, _INTEGERS)
    return builder.bitcast(builder.select(builder.icmp_signed("<", a, b), a, b), _VECTOR)


def _square_root(builder: Any, a: Any) -> Any:
    name, kind = f"llvm.sqrt.v{LANES}f32", ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a])


def _logarithm(builder: Any, a: Any) -> Any:
    """With a = m 2^e and m near 1, it is e log 2 + 2 artanh((m - 1) / (m + 1)). NaN unless a is positive."""
    bits = builder.bitcast(a, _INTEGERS)
    half_root = _INTEGERS([int(np.float32(0.5**0.5).view(np.int32))] * LANES)
    exponent = builder.ashr(builder.sub(bits, half_root), _INTEGERS([23] * LANES))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _INTEGERS([23] * LANES))), _VECTOR)
    quotient = builder.fdiv(builder.fsub(mantissa, _all(1)), builder.fadd(mantissa, _all(1)))
    square, series = builder.fmul(quotient, quotient), _all(2 / 7)
    for power in (5, 3, 1):
        series = builder.fadd(builder.fmul(series, square), _all(2 / power))
    whole = builder.fmul(builder.sitofp(exponent, _VECTOR), _all(np.log(2)))
    result = builder.fadd(whole, builder.fmul(series, quotient))
    return builder.select(builder.fcmp_ordered(">", a, _all(0)), result, _all(np.nan))


def _sum(builder: Any, a: Any) -> Any:
    """Half is added to half, so every processor rounds alike."""
    step = LANES
    while step := step // 2:
        turned = _INTEGERS([(lane + step) % LANES for lane in range(LANES)])
        a = builder.fadd(a, builder.shuffle_vector(a, a, turned))
    return builder.extract_element(a, ir.IntType(32)(0))


load: Any = intrinsic(_load)
load_halves: Any = intrinsic(_load_halves)
store: Any = intrinsic(_store)
splat: Any = intrinsic(lambda _, number: (_lanes(number), _emitter(lambda builder, a: a)))
where: Any = intrinsic(lambda _, condition, a, b: (_lanes(condition, a, b), _emitter(_select)))
least: Any = intrinsic(lambda _, a, b: (_lanes(_lanes, _lanes), _emitter(_least)))
sqrt: Any = intrinsic(lambda _, a: (_lanes(_lanes), _emitter(_square_root)))
log: Any = intrinsic(lambda _, a: (_lanes(_lanes), _emitter(_logarithm)))
sum_of_lanes: Any = intrinsic(lambda _, a: (types.float32(_lanes), _emitter(_sum)))


@register_jitable
def sort_order(values: Any, count: int, ranks: Any, order: Any) -> None:
    """A stable argsort of the first `count` of the padded `values`, by counting, which needs no branch."""
    for first in range(0, count, LANES):
        block, even, odd = load(values, first), splat(0.0), splat(0.0)  # two sums wait half as long
        for pair in range(count // 2):
            even = where(block > values[2 * pair], even + 1, even)
            odd = where(block > values[2 * pair + 1], odd + 1, odd)
        store(ranks, first, even + odd + (block > values[count - 1]) * (count % 2))
    for place in range(count):
        order[place] = -1
    for index in range(count):
        free = np.uint32(ranks[index])
        while order[free] >= 0:  # equal values share a rank
            free = np.uint32(free + 1)
        order[free] = index
