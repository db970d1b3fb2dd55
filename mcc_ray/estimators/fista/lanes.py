"""A small vocabulary for writing LLVM vector code inside a Numba intrinsic.

Numba's own vectorizer does not keep accumulators in registers across loops. Here a `Vector` is one
float32 for each of `LANES` independent problems, and Python arithmetic on it emits instructions.
Only exactly rounded operations are used, and LLVM lowers them for any CPU.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from mcc_ray.compiled import cpu_target_description

# Eight lanes fill one AVX2 register, or two of SSE or NEON. Tests set the variable to run both.
LANES = int(
    os.environ.get("MCC_RAY_LANES") or (16 if "+avx512f" in cpu_target_description()[2] else 8)
)

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(64)
_CACHE_LINE_BYTES = 64


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return float32 zeros of shape (*shape, LANES), so placed that no vector spans two lines."""
    size = int(np.prod(shape)) * LANES
    spare = np.zeros(size + _CACHE_LINE_BYTES // 4, np.float32)
    start = -spare.ctypes.data % _CACHE_LINE_BYTES // 4
    return spare[start : start + size].reshape(*shape, LANES)


@dataclass(frozen=True)
class Index:
    """An integer that is known only when the kernel runs."""

    builder: Any
    value: Any

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.add(self.value, _index(other)))

    def __sub__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.sub(self.value, _index(other)))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.mul(self.value, _index(other)))

    def at_most(self, other: "Index | int") -> "Index":
        """Return the smaller of the two."""
        smaller = self.builder.icmp_signed("<", self.value, _index(other))
        return Index(self.builder, self.builder.select(smaller, self.value, _index(other)))


def _index(value: Index | int) -> Any:
    return value.value if isinstance(value, Index) else _INDEX(value)


@dataclass(frozen=True)
class Vector:
    """One float32 in each lane."""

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
        return Vector(self.builder, ir.Constant(_VECTOR, [float(number)] * LANES))

    def _call(self, name: str, *arguments: "Vector") -> "Vector":
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
        function = cgutils.get_or_insert_function(
            self.builder.module, signature, f"llvm.{name}.v{LANES}f32"
        )
        return Vector(self.builder, self.builder.call(function, [a.value for a in arguments]))


@dataclass(frozen=True)
class Array:
    """A C-contiguous float32 array, or a part of one. Indexing drops leading axes.

    Indices are not checked, and axes whose length is an int cost no multiplication at run time.
    """

    builder: Any
    pointer: Any
    shape: tuple[Index | int, ...]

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
        """Read an array of shape (LANES,), or spread one of shape () over the lanes."""
        if self.shape:
            return Vector(self.builder, self.builder.load(self._as_vector(), align=4))
        undefined = ir.Constant(_VECTOR, ir.Undefined)
        first = self.builder.insert_element(undefined, self.builder.load(self.pointer), _INDEX(0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        return Vector(self.builder, self.builder.shuffle_vector(first, undefined, everywhere))

    def store(self, vector: Vector) -> None:
        """Write an array of shape (LANES,)."""
        self.builder.store(vector.value, self._as_vector(), align=4)

    def load_all(self) -> list[Vector]:
        """Load each entry along the first axis, whose length must be an int."""
        return [self[index].load() for index in range(self.shape[0])]  # type: ignore[arg-type]

    def store_all(self, vectors: Sequence[Vector]) -> None:
        """Store `vectors` along the first axis."""
        for index, vector in enumerate(vectors):
            self[index].store(vector)

    def _as_vector(self) -> Any:
        return self.builder.bitcast(self.pointer, _VECTOR.as_pointer())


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

    @contextmanager
    def when_equal(self, index: Index, number: int) -> Iterator[None]:
        """Run the block only if `index == number`."""
        with self.builder.if_then(self.builder.icmp_signed("==", index.value, _INDEX(number))):
            yield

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
