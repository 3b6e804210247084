"""Vectors of eight doubles, or four complex numbers, for compiled code.

Rows here are a few dozen numbers long, too short for loops that the compiler vectorises by itself.
LLVM splits these vectors into whatever registers the processor has. The four arithmetic operators work on
them double by double, and either side may be a plain number.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # its type hints count the typing context as an argument

REALS = 8
COMPLEXES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), REALS)
_INDEX = ir.IntType(32)


def padded(rows: int, columns: int, dtype: type) -> np.ndarray:
    """Zeros whose rows are aligned, with room for a vector that starts in the last column."""
    size = np.dtype(dtype).itemsize
    lanes = 64 // size
    width = (columns + 2 * lanes - 2) // lanes * lanes
    memory = np.zeros(rows * width * size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + rows * width * size].view(dtype).reshape(rows, width)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="hetbeam.Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, args[0])
    index = [context.cast(builder, args[i], signature.args[i], types.intp) for i in (1, 2)]
    return cgutils.get_item_pointer(context, builder, kind, array, index)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, REALS), order))


def _spread(builder: Any, number: Any) -> Any:
    return _shuffle(builder, builder.insert_element(_VECTOR(None), number, _INDEX(0)), [0] * REALS)


def _fused(builder: Any, total: Any, left: Any, right: Any) -> Any:
    return builder.fadd(total, builder.fmul(left, right, flags=["contract"]), flags=["contract"])


@intrinsic
def item(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column], without the test for negative indices."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args))

    return matrix.dtype(matrix, row, column), build


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The vector that starts at matrix[row, column]."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args), _VECTOR.as_pointer())
        return builder.load(address, align=8)

    return _LANES(matrix, row, column), build


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args), _VECTOR.as_pointer())
        builder.store(args[3], address, align=8)
        return context.get_dummy_value()

    return types.none(matrix, row, column, vector), build


@intrinsic
def zeros(typing: Any) -> Any:
    # Adding −0 changes no number, so the compiler may drop the addition.
    return _LANES(), lambda *_: _VECTOR([-0.0] * REALS)


@intrinsic
def add_scaled(typing: Any, total: Any, factor: Any, vector: Any) -> Any:
    """total + factor × vector, for a real or a complex number `factor`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if factor == types.float64:
            return _fused(builder, args[0], _spread(builder, args[1]), args[2])
        real, imaginary = (_spread(builder, builder.extract_value(args[1], part)) for part in (0, 1))
        swapped = _shuffle(builder, args[2], [lane ^ 1 for lane in range(REALS)])
        turned = builder.fmul(swapped, _VECTOR([-1.0, 1.0] * COMPLEXES))
        return _fused(builder, _fused(builder, args[0], real, args[2]), imaginary, turned)

    return _LANES(total, factor, vector), build


@intrinsic
def add_squares(typing: Any, total: Any, weights: Any, vector: Any) -> Any:
    """total + weights × vector², double by double."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fused(builder, args[0], args[1], builder.fmul(args[2], args[2]))

    return _LANES(total, weights, vector), build


@intrinsic
def sum_of(typing: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = args[0]
        for distance in (4, 2, 1):
            total = builder.fadd(total, _shuffle(builder, total, [lane ^ distance for lane in range(REALS)]))
        return builder.extract_element(total, _INDEX(0))

    return types.float64(vector), build


@intrinsic
def conjugate(typing: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(args[0], _VECTOR([1.0, -1.0] * COMPLEXES))

    return _LANES(vector), build


@intrinsic
def root(typing: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.sqrt.v8f64"), args)

    return _LANES(vector), build


def _define(symbol: Any, instruction: str) -> None:
    sides = [(_LANES, _LANES), (types.float64, _LANES), (_LANES, types.float64)]

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = [value if value.type == _VECTOR else _spread(builder, value) for value in args]
        return getattr(builder, instruction)(*vectors, flags=["contract"])

    extending.type_callable(symbol)(lambda _: lambda left, right: _LANES if (left, right) in sides else None)
    for kinds in sides:
        extending.lower_builtin(symbol, *kinds)(build)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
