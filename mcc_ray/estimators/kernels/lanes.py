"""A small vocabulary for writing LLVM vector code inside a Numba intrinsic.

Numba's own vectorizer does not keep accumulators in registers across loops. Here a `Vector` is one
number for each of several independent problems, and Python arithmetic on it emits instructions.
Only exactly rounded operations are used, and LLVM lowers them for any CPU.
"""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mcc_ray.common.compiled import cpu_target_description, jit

# Eight lanes fill one AVX2 register, or two of SSE or NEON. Tests set the variable to run both.
LANES = int(
    os.environ.get("MCC_RAY_LANES") or (16 if "+avx512f" in cpu_target_description()[2] else 8)
)
"""The float32 values in a vector."""
DOUBLE_LANES = LANES // 2
"""The float64 values in a vector."""

_INDEX = ir.IntType(64)
_CACHE_LINE_BYTES = 64


def aligned_zeros(*shape: int, double: bool = False) -> np.ndarray:
    """Return zeros of shape (*shape, lane), so placed that no vector spans two cache lines."""
    size = math.prod(shape) * LANES * 4
    spare = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -spare.ctypes.data % _CACHE_LINE_BYTES
    values = spare[start : start + size].view(np.float64 if double else np.float32)
    return values.reshape(*shape, DOUBLE_LANES if double else LANES)


def bare_jit(function: Callable[..., None]) -> Any:
    """Do what `jit` does in less time, for a function that only calls `emitted` code."""
    return jit(function, _nrt=False, no_cfunc_wrapper=True)


def emitted(write: Callable[..., None], fixed_axes: Any) -> Any:
    """Return a Numba intrinsic of (arrays, lanes) whose code `write(flow, arrays)` emits.

    `fixed_axes` is a named tuple with each array's trailing axes, whose lengths are constant.
    `lanes` is a tuple of `LANES` zeros, which puts the width into the key of Numba's cache.
    """

    @intrinsic
    def emit(typing_context: Any, arguments: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arrays = []
            members = cgutils.unpack_tuple(builder, values[0])
            for kind, value, fixed in zip(arguments, members, fixed_axes, strict=True):
                array = context.make_array(kind)(context, builder, value)
                lengths = cgutils.unpack_tuple(builder, array.shape)[: kind.ndim - len(fixed)]
                shape = (*(Index(builder, length) for length in lengths), *fixed)
                arrays.append(Array(builder, array.data, shape))
            write(Flow(builder), fixed_axes._make(arrays))
            return context.get_dummy_value()

        return types.void(arguments, lanes), generate

    return emit


@dataclass(frozen=True)
class Index:
    """An integer that is known only when the kernel runs."""

    builder: Any
    value: Any

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.add(self.value, _index(other)))

    def __sub__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.sub(self.value, _index(other)))

    def __rsub__(self, other: int) -> "Index":
        return Index(self.builder, self.builder.sub(_index(other), self.value))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.mul(self.value, _index(other)))

    def __floordiv__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.udiv(self.value, _index(other)))

    def at_most(self, other: "Index | int") -> "Index":
        """Return the smaller of the two."""
        smaller = self.builder.icmp_signed("<", self.value, _index(other))
        return Index(self.builder, self.builder.select(smaller, self.value, _index(other)))


def _index(value: Index | int) -> Any:
    return value.value if isinstance(value, Index) else _INDEX(value)


@dataclass(frozen=True)
class Vector:
    """One real number in each lane."""

    builder: Any
    value: Any

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fadd(self.value, other.value))

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fsub(self.value, other.value))

    def __mul__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fmul(self.value, other.value))

    def __truediv__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fdiv(self.value, other.value))

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value))

    def plus_product(self, first: "Vector", second: "Vector") -> "Vector":
        """Return `self + first * second`, fused where the CPU can."""
        return self._call("fmuladd", first, second, self)

    def sqrt(self) -> "Vector":
        """Return the square root."""
        return self._call("sqrt", self)

    def positive_part(self) -> "Vector":
        """Return `max(self, 0)`."""
        zero = self.constant(0).value
        positive = self.builder.fcmp_ordered(">", self.value, zero)
        return Vector(self.builder, self.builder.select(positive, self.value, zero))

    def constant(self, number: float) -> "Vector":
        """Return `number` in every lane."""
        kind = self.value.type
        return Vector(self.builder, ir.Constant(kind, [float(number)] * kind.count))

    def _call(self, name: str, *arguments: "Vector") -> "Vector":
        kind = self.value.type
        signature = ir.FunctionType(kind, [kind] * len(arguments))
        function = cgutils.get_or_insert_function(
            self.builder.module,
            signature,
            f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}",
        )
        return Vector(self.builder, self.builder.call(function, [a.value for a in arguments]))


@dataclass(frozen=True)
class Array:
    """A C-contiguous real array, or a part of one. Indexing drops leading axes.

    Indices are not checked, and axes whose length is an int cost no multiplication at run time.
    """

    builder: Any
    pointer: Any
    shape: tuple[Index | int, ...]

    @property
    def vector(self) -> Any:
        """The LLVM type of a vector of its numbers."""
        number = self.pointer.type.pointee
        return ir.VectorType(number, DOUBLE_LANES if number == ir.DoubleType() else LANES)

    def __getitem__(self, indices: Any) -> "Array":
        part = self
        for index in indices if isinstance(indices, tuple) else (indices,):
            offset = Index(self.builder, _index(index))
            for length in part.shape[1:]:
                offset *= length
            pointer = self.builder.gep(part.pointer, [offset.value], inbounds=True)
            part = Array(self.builder, pointer, part.shape[1:])
        return part

    def load(self) -> Vector:
        """Read an array of shape (lane,), or spread one of shape () over the lanes."""
        if self.shape:
            return Vector(self.builder, self.builder.load(self._as_vector(), align=4))
        undefined = ir.Constant(self.vector, ir.Undefined)
        first = self.builder.insert_element(undefined, self.builder.load(self.pointer), _INDEX(0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), self.vector.count), None)
        return Vector(self.builder, self.builder.shuffle_vector(first, undefined, everywhere))

    def load_index(self) -> Index:
        """Read an int64 array of shape ()."""
        return Index(self.builder, self.builder.load(self.pointer))

    def store(self, vector: Vector) -> None:
        """Write an array of shape (lane,)."""
        self.builder.store(vector.value, self._as_vector(), align=4)

    def load_all(self) -> list[Vector]:
        """Load each entry along the first axis, whose length must be an int."""
        return [self[index].load() for index in range(self.shape[0])]  # type: ignore[arg-type]

    def store_all(self, vectors: Sequence[Vector]) -> None:
        """Store `vectors` along the first axis."""
        for index, vector in enumerate(vectors):
            self[index].store(vector)

    def _as_vector(self) -> Any:
        return self.builder.bitcast(self.pointer, self.vector.as_pointer())


@dataclass(frozen=True)
class Flow:
    """Loops and branches."""

    builder: Any

    @contextmanager
    def each(self, start: Index | int, stop: Index | int, step: Index | int = 1) -> Iterator[Index]:
        """Run the block for each index in `range(start, stop, step)`."""
        bounds = _index(start), _index(stop), _index(step)
        with cgutils.for_range_slice(self.builder, *bounds) as (index, _):
            yield Index(self.builder, index)
        self._keep_rolled()

    def fold(
        self,
        start: Index | int,
        stop: Index | int,
        initial: Sequence[Vector],
        update: Callable[[Index, list[Vector]], Sequence[Vector]],
    ) -> list[Vector]:
        """Carry `initial` through `update` for each index, in registers."""
        slots = [cgutils.alloca_once_value(self.builder, vector.value) for vector in initial]

        def current() -> list[Vector]:
            return [Vector(self.builder, self.builder.load(slot)) for slot in slots]

        with self.each(start, stop) as index:
            for slot, vector in zip(slots, update(index, current()), strict=True):
                self.builder.store(vector.value, slot)
        return current()

    def in_blocks(
        self, start: Index | int, stop: Index, size: int, write: Callable[[list[Index]], None]
    ) -> None:
        """Go through the indices `size` at a time. `write` emits the code for each length."""
        with self.each(start, stop, size) as first:
            left = _index((stop - first).at_most(size) if size > 1 else 1)
            for length in range(1, size + 1):
                with self.builder.if_then(self.builder.icmp_signed("==", left, _INDEX(length))):
                    write([first + place for place in range(length)])

    def _keep_rolled(self) -> None:
        """Forbid unrolling the loop just closed. Most run too few times to repay the set-up."""
        module = self.builder.module
        blocks = self.builder.function.blocks
        head = blocks[blocks.index(self.builder.block) - 2]
        latch = next(
            block
            for block in reversed(blocks)
            if block.is_terminated and head in block.terminator.operands
        )
        loop = module.add_metadata([f"loop {len(module.metadata)}"])
        loop.operands = (loop, module.add_metadata(["llvm.loop.unroll.disable"]))
        latch.terminator.set_metadata("llvm.loop", loop)
