"""Machine operations that kernels need and Numba does not offer.

Each is a Python function, which says what it means, and the instructions that stand for it in a kernel.
"""

import inspect
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

TILE_ROWS, TILE_COLUMNS = 8, 16

_one_at_a_time = threading.Lock()


def count_ones(word: Any) -> int:
    """The number of set bits in a uint64."""
    return int(word).bit_count()


def trailing_zeros(word: Any) -> int:
    """The position of the lowest set bit in a uint64, or 64 if it has none."""
    return (int(word) & -int(word)).bit_length() - 1 if word else 64


def atomic_or(words: np.ndarray, index: Any, bits: Any) -> Any:
    """`words.flat[index] |= bits`, losing no other thread's bits. Returns the word as it was."""
    with _one_at_a_time:
        before = words.flat[int(index)]
        words.flat[int(index)] = before | np.uint64(bits)
    return before


def atomic_add(counts: np.ndarray, index: Any, amount: Any) -> int:
    """`counts.flat[index] += amount` for whole numbers, losing no other thread's. Returns the old count."""
    with _one_at_a_time:
        before = int(counts.flat[int(index)])
        counts.flat[int(index)] = np.int64(before + int(amount)).astype(counts.dtype)
    return before


def fence() -> None:
    """Let no read or write of this thread pass this point, in either direction."""


def give_way(microseconds: Any) -> None:
    """Let other threads run, and sleep for this long if it is not 0."""
    time.sleep(int(microseconds) / 1e6)


def load_word(buffer: np.ndarray, position: Any) -> np.uint64:
    """Read a uint64 from any place in an array of bytes."""
    return buffer[int(position) : int(position) + 8].view(np.uint64)[0]


def store_word(buffer: np.ndarray, position: Any, word: Any) -> None:
    """Write a uint64 at any place in an array of bytes."""
    buffer[int(position) : int(position) + 8] = np.array([word], np.uint64).view(np.uint8)


def prefetch(array: np.ndarray, index: Any) -> None:
    """Start loading `array.flat[index]`. It neither waits nor faults."""


def add_tile(out: Any, left: Any, outer: Any, inner: Any, right: Any, column: Any) -> None:
    """`out[i] += left.flat[outer[i] + inner[k]] * right[k]`, over all k, in vector registers.

    It covers `TILE_ROWS` values of i, and `TILE_COLUMNS` columns from `column` on. All numbers are float32.
    """
    columns = slice(column, column + TILE_COLUMNS)
    out[:TILE_ROWS, columns] += left.flat[outer[:TILE_ROWS, None] + inner] @ right[: len(inner), columns]


def _compiled_as(function: Any, result: Any, *parameters: Any) -> Callable[[Any], Any]:
    """Register the instructions for `function`. A parameter of None takes any array."""

    def register(generate: Any) -> Any:
        def typer(*given: Any) -> Any:
            return result(*(wanted or kind for wanted, kind in zip(parameters, given, strict=True)))

        typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda context: typer)
        return lower_builtin(function, *(wanted or types.Array for wanted in parameters))(generate)

    return register


def _address(context: Any, builder: Any, signature: Any, arguments: Any, items: int = 0) -> Any:
    """Of the item that the first two arguments name. With bounds checked, so many items must lie there."""
    array, index = context.make_array(signature.args[0])(context, builder, arguments[0]), arguments[1]
    if items and context.enable_boundscheck:
        past_end = builder.icmp_signed(">", builder.add(index, index.type(items)), array.nitems)
        with builder.if_then(builder.or_(past_end, builder.icmp_signed("<", index, index.type(0)))):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))
    return builder.gep(array.data, [index])


@_compiled_as(count_ones, types.int64, types.uint64)
def _count_ones(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctpop(arguments[0])


@_compiled_as(trailing_zeros, types.int64, types.uint64)
def _trailing_zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], ir.IntType(1)(0))


@_compiled_as(atomic_or, types.uint64, None, types.int64, types.uint64)
def _atomic_or(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments, items=1)
    return builder.atomic_rmw("or", address, arguments[2], "monotonic")


@_compiled_as(atomic_add, types.int64, None, types.int64, types.int64)
def _atomic_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, kind = _address(context, builder, signature, arguments, items=1), signature.args[0].dtype
    amount = context.cast(builder, arguments[2], types.int64, kind)
    return context.cast(builder, builder.atomic_rmw("add", address, amount, "monotonic"), kind, types.int64)


@_compiled_as(fence, types.none)
def _fence(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.fence("seq_cst")
    return context.get_dummy_value()


@_compiled_as(give_way, types.none, types.int32)
def _give_way(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def call_libc(name: str, *values: Any) -> None:
        kind = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), values)

    with builder.if_else(builder.icmp_signed(">", arguments[0], arguments[0].type(0))) as (long, short):
        with long:
            call_libc("usleep", arguments[0])
        with short:
            call_libc("sched_yield")
    return context.get_dummy_value()


@_compiled_as(load_word, types.uint64, None, types.uint64)
def _load_word(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments, items=8)
    return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)


@_compiled_as(store_word, types.none, None, types.int64, types.uint64)
def _store_word(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments, items=8)
    builder.store(arguments[2], builder.bitcast(address, arguments[2].type.as_pointer()), align=1)
    return context.get_dummy_value()


@_compiled_as(prefetch, types.none, None, types.int64)
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer, int32 = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
    function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    address = builder.bitcast(_address(context, builder, signature, arguments), pointer)
    reading, every_level, data = map(int32, (0, 3, 1))
    builder.call(function, [address, reading, every_level, data])
    return context.get_dummy_value()


@_compiled_as(add_tile, types.none, None, None, None, None, None, types.int64)
def _add_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    given = zip(signature.args[:5], arguments[:5], strict=True)
    out, left, outer, inner, right = (
        context.make_array(kind)(context, builder, value) for kind, value in given
    )
    column, width = arguments[5], builder.extract_value(out.shape, 1)
    vector, lanes = (ir.VectorType(kind, TILE_COLUMNS) for kind in (ir.FloatType(), ir.IntType(32)))

    def columns_of(array: Any, row: Any) -> Any:
        first = builder.gep(array.data, [builder.add(builder.mul(row, width), column)])
        return builder.bitcast(first, vector.as_pointer())

    numbers = [column.type(row) for row in range(TILE_ROWS)]
    lines = [builder.gep(left.data, [builder.load(builder.gep(outer.data, [row]))]) for row in numbers]
    totals = [
        cgutils.alloca_once_value(builder, builder.load(columns_of(out, row), align=1)) for row in numbers
    ]
    with cgutils.for_range(builder, inner.nitems) as loop:
        factors = builder.load(columns_of(right, loop.index), align=1)
        offset = builder.load(builder.gep(inner.data, [loop.index]))
        for line, total in zip(lines, totals, strict=True):
            value = builder.load(builder.gep(line, [offset]), align=1)
            first_lane = builder.insert_element(vector(ir.Undefined), value, lanes.element(0))
            spread = builder.shuffle_vector(first_lane, vector(ir.Undefined), lanes(None))
            product = builder.fmul(spread, factors, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    for row, total in zip(numbers, totals, strict=True):
        builder.store(builder.load(total), columns_of(out, row), align=1)
    return context.get_dummy_value()
