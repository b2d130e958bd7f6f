"""Machine operations that kernels need and Numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


@intrinsic
def count_ones(typing_context: Any, word: Any) -> Any:
    """`count_ones(word)`: the number of set bits in a uint64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


@intrinsic
def atomic_or(typing_context: Any, words: Any, index: Any, bits: Any) -> Any:
    """`atomic_or(words, index, bits)`: `words.flat[index] |= bits`, losing no other thread's bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args[0], arguments[0], arguments[1])
        return builder.atomic_rmw("or", address, arguments[2], "monotonic")

    return types.uint64(words, types.int64, types.uint64), generate


@intrinsic
def store_word(typing_context: Any, buffer: Any, position: Any, word: Any) -> Any:
    """`store_word(buffer, position, word)`: write a uint64 at any place in an array of bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args[0], arguments[0], arguments[1])
        builder.store(arguments[2], builder.bitcast(address, arguments[2].type.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(buffer, types.int64, types.uint64), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """`prefetch(array, index)`: start loading `array.flat[index]`. It neither waits nor faults."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args[0], arguments[0], arguments[1])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        reading, every_level, data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), reading, every_level, data])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate
