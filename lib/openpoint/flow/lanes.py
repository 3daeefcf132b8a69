"""Arithmetic on a block of steps at once, for compiled code.

A value here holds one real or complex number for each step of a block, in the processor's vector
registers. It takes +, -, * and /, with another such value or with a plain number. A loop over the
steps would say the same, but the compiler vectorises only some of those, and takes longer over it.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import intrinsic

Lanes = tuple[bool, ...]
Block = Any  # the values described above, which exist only in compiled code
Parts = list[Any]  # LLVM vectors: the real part, and the imaginary part if there is one
_WIDTH = 24


def lanes_for(steps: int) -> Lanes:
    """A tuple as long as a block is wide, since a tuple's length is known when compiling."""
    return (False,) * (_WIDTH if steps >= _WIDTH else 1)


class _BlockType(types.Type):
    def __init__(self, width: int, parts: int) -> None:
        self.width, self.parts = width, parts
        self.vector = ir.VectorType(ir.DoubleType(), width)
        super().__init__(f"Block({width}, {parts})")


@extending.register_model(_BlockType)
class _BlockModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _BlockType) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.vector, kind.parts))


def _parts(context: Any, builder: Any, value: Any, kind: Any, result: _BlockType) -> Parts:
    """The vectors of a block, or those of a number repeated in every lane."""
    if isinstance(kind, _BlockType):
        return cgutils.unpack_tuple(builder, value, kind.parts)
    if isinstance(kind, types.Complex):
        numbers = cgutils.unpack_tuple(builder, value, 2)
    else:
        numbers = [context.cast(builder, value, kind, types.float64)]
    first = ir.VectorType(cgutils.int32_t, result.width)(None)
    vectors = [builder.insert_element(result.vector(None), x, cgutils.int32_t(0)) for x in numbers]
    return [builder.shuffle_vector(vector, vector, first) for vector in vectors]


def _lowered(formula: Callable[..., Parts]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            _parts(context, builder, value, kind, signature.return_type)
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return cgutils.pack_array(builder, formula(builder, *operands))

    return generate


def _sum(builder: Any, x: Parts, y: Parts) -> Parts:
    return [*map(builder.fadd, x, y), *x[len(y) :], *y[len(x) :]]


def _difference(builder: Any, x: Parts, y: Parts) -> Parts:
    return _sum(builder, x, [builder.fneg(part) for part in y])


def _product(builder: Any, x: Parts, y: Parts) -> Parts:
    terms = [builder.fmul(a, b) for a in x for b in y]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3]), builder.fadd(terms[1], terms[2])]


def _quotient(builder: Any, x: Parts, y: Parts) -> Parts:
    (real,) = y
    return _product(builder, x, [builder.fdiv(real.type([1.0] * real.type.count), real)])


def _teach(operation: Any, formula: Callable[..., Parts]) -> None:
    def result(x: Any, y: Any) -> _BlockType | None:
        widths = [kind.width for kind in (x, y) if isinstance(kind, _BlockType)]
        parts = [getattr(kind, "parts", 1 + isinstance(kind, types.Complex)) for kind in (x, y)]
        return _BlockType(widths[0], max(parts)) if widths else None

    extending.type_callable(operation)(lambda context: result)
    for kinds in ((_BlockType, _BlockType), (_BlockType, types.Number), (types.Number, _BlockType)):
        extending.lower_builtin(operation, *kinds)(_lowered(formula))


_teach(operator.add, _sum)
_teach(operator.iadd, _sum)
_teach(operator.sub, _difference)
_teach(operator.mul, _product)
_teach(operator.truediv, _quotient)


@intrinsic
def filled(typing: Any, lanes: Any, number: Any) -> Any:
    """The same number in every step."""
    kind = _BlockType(len(lanes), 1 + isinstance(number, types.Complex))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, _parts(context, builder, values[1], number, kind))

    return kind(lanes, number), generate


@intrinsic
def squared(typing: Any, block: Any) -> Any:
    """The square of a complex block's magnitude."""
    return _BlockType(block.width, 1)(block), _lowered(
        lambda builder, x: [builder.fadd(*map(builder.fmul, x, x))]
    )


@intrinsic
def root(typing: Any, block: Any) -> Any:
    """The square root of a real block."""

    def formula(builder: Any, x: Parts) -> Parts:
        shape, name = ir.FunctionType(block.vector, [block.vector]), f"llvm.sqrt.v{block.width}f64"
        return [builder.call(cgutils.get_or_insert_function(builder.module, shape, name), x)]

    return block(block), _lowered(formula)


@intrinsic
def larger(typing: Any, block: Any, other: Any) -> Any:
    """In each step, the larger of a real block and another, or a number."""
    return block(block, other), _lowered(
        lambda builder, x, y: [builder.select(builder.fcmp_ordered(">", *x, *y), *x, *y)]
    )


def _places(context: Any, builder: Any, signature: Any, values: Any, kind: _BlockType) -> Parts:
    """Pointers to a block's parts, given an array with contiguous rows, a row and a column."""
    table, *index = signature.args[:3]
    at = [context.cast(builder, *pair, types.intp) for pair in zip(values[1:], index, strict=False)]
    array = context.make_array(table)(context, builder, values[0])
    first = cgutils.get_item_pointer(context, builder, table, array, at)
    return [
        builder.bitcast(cgutils.gep(builder, first, part * kind.width), kind.vector.as_pointer())
        for part in range(kind.parts)
    ]


def _reader(parts: int) -> Any:
    def read(typing: Any, table: Any, row: Any, column: Any, lanes: Any) -> Any:
        kind = _BlockType(len(lanes), parts)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            places = _places(context, builder, signature, values, kind)
            return cgutils.pack_array(builder, [builder.load(at, align=8) for at in places])

        return (kind(table, row, column, lanes), generate) if table.layout == "C" else None

    return intrinsic(read)


# A block is stored in a row of floats, from some column on: real parts, then any imaginary ones.
read_real, read_complex = _reader(1), _reader(2)


@intrinsic
def write(typing: Any, table: Any, row: Any, column: Any, block: Any) -> Any:
    """Store a block, as `read_real` or `read_complex` will find it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for part, at in enumerate(_places(context, builder, signature, values, block)):
            builder.store(builder.extract_value(values[3], part), at, align=8)

    return (types.void(table, row, column, block), generate) if table.layout == "C" else None
