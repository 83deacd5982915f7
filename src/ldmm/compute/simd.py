"""A Numba number type that holds sixteen float32 values, so that one loop solves sixteen problems.

Numba's own vectoriser will not keep a block of sums in registers across a loop. With this type a
kernel reads like scalar code, and LLVM maps each operation to whatever vectors the CPU has.
"""

import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen
from numba.extending import models, overload, register_model
from numba.np.arrayobj import populate_array

from ldmm.errors import notice

LANES = 16
_BYTES = 4 * LANES
HAS_AVX512 = "+avx512f" in codegen.get_host_cpu_features()  # 32 registers of LANES each
_VECTOR = ir.VectorType(ir.FloatType(), LANES)

Lanes = Any  # a value of the type below, or an array of them; exists only inside kernels

_Compile = Callable[[Callable[..., Any]], Any]
# Kernels allocate nothing, so they need no reference counts, which are slow to compile and to run.
_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INTERNAL: Any = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Python calls a kernel. It releases the GIL, so `threads.each` can run it on all cores."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the home folder can be written
        _warn_of_no_cache()
        return numba.njit(nogil=True, **_OPTIONS)(function)


@cache
def _warn_of_no_cache() -> None:
    notice("Each run compiles anew. To keep the kernels, set NUMBA_CACHE_DIR to a writable folder.")


# Only kernels call these. A helper is inlined.
routine: _Compile = numba.njit(**_INTERNAL)
helper: _Compile = numba.njit(forceinline=True, **_INTERNAL)
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def zeros(*shape: int) -> np.ndarray:
    """Return float32 zeros of shape (*shape, LANES) that start on a cache line."""
    return _aligned(np.zeros(math.prod(shape) * LANES + LANES, np.float32), shape)


def empty(*shape: int) -> np.ndarray:
    """As `zeros`, for a large array that is about to be overwritten."""
    return _aligned(np.empty(math.prod(shape) * LANES + LANES, np.float32), shape)


def in_lanes(array: np.ndarray) -> np.ndarray:
    """Pad the last axis, which counts components or bands, to LANES."""
    padded = zeros(*array.shape[:-1])
    padded[..., : array.shape[-1]] = array
    return padded


def in_blocks(array: np.ndarray) -> np.ndarray:
    """Turn (…, bands) into a padded view of shape (blocks of bands, …, LANES)."""
    padded = np.zeros((*array.shape[:-1], round_up(array.shape[-1])), array.dtype)
    padded[..., : array.shape[-1]] = array
    return np.moveaxis(padded.reshape(*array.shape[:-1], -1, LANES), -2, 0)


def _aligned(memory: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    skip = -memory.__array_interface__["data"][0] % _BYTES // 4
    return memory[skip : skip + len(memory) - LANES].reshape(*shape, LANES)


def round_up(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple


@intrinsic
def as_lanes(_: Any, array: Any) -> Any:
    """View a C-ordered float32 array of shape (..., LANES) as an array of lanes."""
    if array.dtype != types.float32 or array.layout != "C":
        return None
    viewed = types.Array(_lanes, array.ndim - 1, "C", aligned=False)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(viewed)(context, builder)
        populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=_BYTES,
            meminfo=source.meminfo,
        )
        return view._getvalue()

    return viewed(array), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Copy one number to every lane."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        single = context.cast(builder, arguments[0], number, types.float32)
        first = builder.insert_element(_VECTOR(ir.Undefined), single, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(number), emit


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"{name}.v{LANES}f32")
    return builder.call(function, arguments, fastmath=("reassoc",))


@intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _call(builder, "llvm.sqrt", _VECTOR, *arguments)

    return _lanes(_lanes), emit


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _call(builder, "llvm.maxnum", _VECTOR, *arguments)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Sum the lanes."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        zero = ir.FloatType()(0)
        return _call(builder, "llvm.vector.reduce.fadd", zero.type, zero, *arguments)

    return types.float32(_lanes), emit


@intrinsic
def any_below(_: Any, left: Any, right: Any) -> Any:
    """Tell whether left < right in some lane."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_lanes, _lanes), emit


def _define(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _lanes(_lanes, _lanes), emit

    def implementation(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None

    for function in operators:
        overload(function, strict=False)(implementation)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@helper
def product(matrix: Lanes, vector: np.ndarray) -> Lanes:
    """Return Σ matrix[i]·vector[i], for a matrix with lanes as its rows and a vector of numbers."""
    summed = splat(0)
    for i in range(len(matrix)):
        summed += matrix[i] * splat(vector[i])
    return summed
