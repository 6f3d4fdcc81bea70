"""A vector of eight doubles as a Numba value, so that kernels are vectorised by construction.

A risk-set sweep is serial in subjects and independent across features. Kernels therefore work on a
*tile*, an ``(n, 8)`` array with a feature in each lane, and keep their running sums in ``Lanes``
values, which LLVM maps onto the vector registers of whatever processor it finds.

``Lanes`` mix with numbers under ``+ - * /``, ``abs`` and the comparisons. Comparisons give masks,
which combine under ``& | ~``. The NumPy body of each function below defines it and runs when the JIT
is off; the emitter above it is what compiled code uses. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from screenkit._types import LANES, Array

Lanes: TypeAlias = Any
Mask: TypeAlias = Any
F = TypeVar("F", bound=Callable[..., Any])
Emitter: TypeAlias = Callable[..., Any]

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(_INT64, LANES)


class _LanesType(types.Type):
    """Numba's type for eight doubles."""


class _MaskType(types.Type):
    """Numba's type for eight truth values."""


_lanes, _mask = _LanesType("screenkit_lanes"), _MaskType("screenkit_mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_MaskType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), LANES))
)


def _broadcast(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, LANES)(None))


def _register(function: Any, result: Any, parameters: tuple[Any, ...], emit: Emitter, shared: bool) -> None:
    """Teach Numba `function`. A `shared` one is an operator, ours only when an operand is."""
    accepted: dict[Any, Any] = {
        _lanes: (_LanesType, types.Number),
        _mask: _MaskType,
        types.intp: types.Integer,
    }

    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, args: tuple[Any, ...], keywords: Any) -> Any:
            if len(args) != len(parameters) or (shared and parameters[0] not in args):
                return None
            if all(isinstance(a, accepted.get(p, p)) for a, p in zip(args, parameters, strict=True)):
                return signature(result, *map(types.unliteral, args))
            return None

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        # Our inner loops often run for one to five turns. Unrolled for long runs, as LLVM otherwise
        # has them, they are slower and take twice as long to compile.
        builder.function.attributes.add("optsize")
        values = []
        for wanted, kind, value in zip(parameters, call.args, args, strict=True):
            if wanted is types.Array:
                value = (context, kind, context.make_array(kind)(context, builder, value))
            elif wanted is types.intp:
                value = context.cast(builder, value, kind, types.intp)
            elif wanted is _lanes and kind != _lanes:
                value = _broadcast(builder, context.cast(builder, value, kind, types.float64))
            values.append(value)
        emitted = emit(builder, *values)
        return context.get_dummy_value() if result is types.none else emitted

    if not shared:
        infer_global(function, types.Function(Template))
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return
    infer_global(function)(Template)
    lower_builtin(function, *parameters)(lower)
    if parameters == (_lanes, _lanes):
        lower_builtin(function, _lanes, types.Number)(lower)
        lower_builtin(function, types.Number, _lanes)(lower)


def _primitive(result: Any, parameters: tuple[Any, ...], emit: Emitter) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        _register(function, result, parameters, emit, shared=False)
        return function

    return decorate


def _llvm(name: str) -> Emitter:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{LANES}f64"), [x])

    return emit


def _register_operators() -> None:
    for name, opcode in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for function in (getattr(operator, name), getattr(operator, "i" + name)):
            emit = lambda b, x, y, op=opcode: getattr(b, op)(x, y, flags=("contract",))  # noqa: E731
            _register(function, _lanes, (_lanes, _lanes), emit, shared=True)
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        emit = lambda b, x, y, op=symbol: b.fcmp_ordered(op, x, y)  # noqa: E731
        _register(getattr(operator, name), _mask, (_lanes, _lanes), emit, shared=True)
    _register(operator.neg, _lanes, (_lanes,), lambda b, x: b.fneg(x), shared=True)
    _register(abs, _lanes, (_lanes,), _llvm("llvm.fabs"), shared=True)
    _register(operator.and_, _mask, (_mask, _mask), lambda b, x, y: b.and_(x, y), shared=True)
    _register(operator.or_, _mask, (_mask, _mask), lambda b, x, y: b.or_(x, y), shared=True)
    _register(operator.invert, _mask, (_mask,), lambda b, x: b.not_(x), shared=True)


_register_operators()


def _address(builder: Any, array: Any, index: Any) -> Any:
    _, kind, parts = array
    if kind.dtype != types.float64 or kind.layout != "C":
        raise TypeError(f"vectors live in C-contiguous float64 arrays, not in {kind}")
    return builder.gep(builder.bitcast(parts.data, _DOUBLES.as_pointer()), [index])


@_primitive(_lanes, (types.Array, types.intp), lambda b, a, i: b.load(_address(b, a, i), align=8))
def load(array: Array, index: int) -> Lanes:
    """Vector `index` of a C-contiguous float64 array, read as consecutive groups of eight."""
    return array.reshape(-1, LANES)[index].copy()


@_primitive(
    types.none, (types.Array, types.intp, _lanes), lambda b, a, i, x: b.store(x, _address(b, a, i), align=8)
)
def store(array: Array, index: int, value: Lanes) -> None:
    """Overwrite the vector that `load` would read."""
    array.reshape(-1, LANES)[index] = value


def _emit_load_span(builder: Any, array: Any, row: Any, column: Any) -> Any:
    context, kind, parts = array
    item = context.get_data_type(kind.dtype)
    vector = ir.VectorType(item, LANES)
    down, across = cgutils.unpack_tuple(builder, parts.strides)
    offset = builder.add(builder.mul(row, down), builder.mul(column, across))
    first = builder.gep(builder.bitcast(parts.data, ir.IntType(8).as_pointer()), [offset])
    slot = cgutils.alloca_once(builder, vector)
    with builder.if_else(builder.icmp_signed("==", across, parts.itemsize)) as (adjacent, apart):
        with adjacent:
            builder.store(builder.load(builder.bitcast(first, vector.as_pointer()), align=1), slot)
        with apart:
            values = vector(ir.Undefined)
            for k in range(LANES):
                at = builder.bitcast(
                    builder.gep(first, [builder.mul(across, across.type(k))]), item.as_pointer()
                )
                values = builder.insert_element(values, builder.load(at, align=1), _INT32(k))
            builder.store(values, slot)
    values = builder.load(slot)
    if kind.dtype in types.integer_domain:
        return (builder.sitofp if kind.dtype.signed else builder.uitofp)(values, _DOUBLES)
    return values if kind.dtype == types.float64 else builder.fpext(values, _DOUBLES)


@_primitive(_lanes, (types.Array, types.intp, types.intp), _emit_load_span)
def load_span(matrix: Array, row: int, column: int) -> Lanes:
    """Eight neighbours from a row of a numeric matrix of any type and strides."""
    return matrix[row, column : column + LANES].astype(np.float64)


@_primitive(_lanes, (_lanes,), lambda b, x: x)
def splat(value: float) -> Lanes:
    """The same number in every lane."""
    return np.full(LANES, value, dtype=np.float64)


@_primitive(_lanes, (_mask, _lanes, _lanes), lambda b, m, x, y: b.select(m, x, y))
def where(mask: Mask, chosen: Lanes, other: Lanes) -> Lanes:
    """`chosen` in the lanes of `mask`, `other` elsewhere."""
    return np.asarray(np.where(mask, chosen, other), dtype=np.float64)


@_primitive(_lanes, (_lanes, _lanes), lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
def maximum(x: Lanes, y: Lanes) -> Lanes:
    """The larger of two; `y` where either is NaN."""
    return np.where(x > y, x, y)


@_primitive(_lanes, (_lanes, _lanes), lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
def minimum(x: Lanes, y: Lanes) -> Lanes:
    """The smaller of two; `y` where either is NaN."""
    return np.where(x < y, x, y)


def _emit_lesser(builder: Any, x: Any, y: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES, _DOUBLES])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.minnum.v{LANES}f64")
    return builder.call(function, [x, y], fastmath=("nnan", "nsz"))


@_primitive(_lanes, (_lanes, _lanes), _emit_lesser)
def lesser(x: Lanes, y: Lanes) -> Lanes:
    """`minimum` where there is no NaN. Stored over an operand, `minimum` would become a slow masked store."""
    return np.minimum(x, y)


@_primitive(_lanes, (_lanes,), _llvm("llvm.sqrt"))
def sqrt(x: Lanes) -> Lanes:
    """Square root."""
    return np.sqrt(x)


@_primitive(_lanes, (_lanes,), _llvm("llvm.floor"))
def floor(x: Lanes) -> Lanes:
    """Round down."""
    return np.floor(x)


def _emit_any(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(LANES)(0))


@_primitive(types.boolean, (_mask,), _emit_any)
def any_lane(mask: Mask) -> bool:
    """Whether the mask holds in some lane."""
    return bool(mask.any())


def _emit_total(builder: Any, x: Any) -> Any:
    for half in (4, 2, 1):
        x = builder.fadd(
            x, builder.shuffle_vector(x, x, ir.VectorType(_INT32, LANES)([k ^ half for k in range(LANES)]))
        )
    return builder.extract_element(x, _INT32(0))


@_primitive(types.float64, (_lanes,), _emit_total)
def total(x: Lanes) -> float:
    """The sum over lanes."""
    return float(x.sum())


def _on_bits(opcode: str) -> Emitter:
    def emit(builder: Any, x: Any, word: Any) -> Any:
        bits = getattr(builder, opcode)(builder.bitcast(x, _WORDS), _broadcast(builder, word))
        return builder.bitcast(bits, _DOUBLES)

    return emit


@_primitive(_lanes, (_lanes, types.intp), _on_bits("shl"))
def bits_left(x: Lanes, count: int) -> Lanes:
    """Shift the bit pattern of each double left."""
    return (x.view(np.uint64) << np.uint64(count)).view(np.float64)


@_primitive(_lanes, (_lanes, types.intp), _on_bits("lshr"))
def bits_right(x: Lanes, count: int) -> Lanes:
    """Shift the bit pattern of each double right, filling with zeros."""
    return (x.view(np.uint64) >> np.uint64(count)).view(np.float64)


@_primitive(_lanes, (_lanes, types.intp), _on_bits("or_"))
def bits_or(x: Lanes, word: int) -> Lanes:
    """Set the bits of `word` in each double."""
    return (x.view(np.int64) | word).view(np.float64)
