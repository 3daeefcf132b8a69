"""Arithmetic on a block of steps at once.

A block holds one real or complex number for each of its steps. It takes +, - and *, with another
block or with a plain number, and / by a real one. In Python it is a small array, as the functions
in the first half of this file have it. The second half teaches numba to keep it in vector registers
instead, through numba's low-level API. A loop over the steps would say the same, but the compiler
vectorises only some such loops.

What it buys: with vectors of 512 bits, a year of load flows is 6 to 8 times as fast as with blocks
of one step. To see that on your machine, run `python benchmarks/run.py --only load_flow`, set
`_WIDTH` to 1, and run it again.

To change it safely:

- The first half is the specification. Give a new operation its plain Python form there, and then
  one `_teach` line with the same arithmetic on LLVM's vectors.
- Nothing checks the bounds of a read or a write. Run `NUMBA_DISABLE_JIT=1 pytest tests/flow`, where
  numpy checks them, and then the same tests compiled. They hold both against pandapower.
- After an upgrade of numba, run those tests first. This file alone uses its extension API.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

Lanes = tuple[bool, ...]
Block = Any
_WIDTH = 24


def lanes_for(steps: int) -> Lanes:
    """A tuple as long as a block is wide, since a tuple's length is known when compiling."""
    return (False,) * (_WIDTH if steps >= _WIDTH else 1)


def steps_to_solve(steps: int) -> int:
    """From a few steps on, it is quicker to fill a whole block with repeats than to go singly."""
    return _WIDTH if _WIDTH // 4 <= steps < _WIDTH else steps


def filled(lanes: Lanes, number: complex) -> Block:
    return np.full(len(lanes), number)


def squared(block: Block) -> Block:
    """The square of a complex block's magnitude."""
    return block.real**2 + block.imag**2


def root(block: Block) -> Block:
    return np.sqrt(block)


def larger(block: Block, other: Block | float) -> Block:
    return np.where(block > other, block, other)


def read_real(table: np.ndarray, row: Any, column: int, lanes: Lanes) -> Block:
    return table[row, column : column + len(lanes)].copy()


def read_complex(table: np.ndarray, row: Any, column: int, lanes: Lanes) -> Block:
    real, imaginary = (read_real(table, row, at, lanes) for at in (column, column + len(lanes)))
    return real + 1j * imaginary


def write(table: np.ndarray, row: Any, column: int, block: Block) -> None:
    """Store a block in a row of floats, from `column` on: real parts, then any imaginary ones."""
    floats = np.r_[block.real, block.imag] if np.iscomplexobj(block) else block
    table[row, column : column + len(floats)] = floats


def write_onward(table: np.ndarray, row: Any, column: int, block: Block) -> None:
    """As `write`, in a row that is filled block after block. Compiled, it has the next place
    fetched meanwhile, since a processor cannot follow hundreds of rows by itself."""
    write(table, row, column, block)


Parts = list[Any]  # LLVM vectors for the same steps: the real part, then any imaginary part


class _BlockType(types.Type):
    """A list of vectors: those of the real part, then any of the imaginary part. One vector of 24
    would be taken apart at every branch, since LLVM keeps only powers of two in registers."""

    def __init__(self, width: int, parts: int) -> None:
        self.width, self.parts = width, parts
        self.vector = ir.VectorType(ir.DoubleType(), math.gcd(width, 8))
        self.pieces = width // self.vector.count  # of each part
        super().__init__(f"Block({width}, {parts})")


@extending.register_model(_BlockType)
class _BlockModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _BlockType) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.vector, kind.parts * kind.pieces))


def _pieces(context: Any, builder: Any, value: Any, kind: Any, result: _BlockType) -> list[Parts]:
    """The pieces of a block, or those of a number repeated in every lane."""
    if isinstance(kind, _BlockType):
        vectors = cgutils.unpack_tuple(builder, value)
        return [vectors[piece :: kind.pieces] for piece in range(kind.pieces)]
    if isinstance(kind, types.Complex):
        numbers = cgutils.unpack_tuple(builder, value, 2)
    else:
        numbers = [context.cast(builder, value, kind, types.float64)]
    first = ir.VectorType(cgutils.int32_t, result.vector.count)(None)
    vectors = [builder.insert_element(result.vector(None), x, cgutils.int32_t(0)) for x in numbers]
    return [[builder.shuffle_vector(vector, vector, first) for vector in vectors]] * result.pieces


def _by_formula(formula: Callable[..., Parts]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            _pieces(context, builder, value, kind, signature.return_type)
            for value, kind in zip(values, signature.args, strict=True)
            if not isinstance(kind, types.BaseTuple)  # the lanes, which only give a width
        ]
        pieces = [formula(builder, *piece) for piece in zip(*operands, strict=True)]
        return cgutils.pack_array(builder, [x for part in zip(*pieces, strict=True) for x in part])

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


def _larger(builder: Any, x: Parts, y: Parts) -> Parts:
    return [builder.select(builder.fcmp_ordered(">", *x, *y), *x, *y)]


def _root(builder: Any, x: Parts) -> Parts:
    vector = x[0].type
    shape, name = ir.FunctionType(vector, [vector]), f"llvm.sqrt.v{vector.count}f64"
    return [builder.call(cgutils.get_or_insert_function(builder.module, shape, name), x)]


def _places(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list[Any]:
    """Pointers to the vectors from a table's row and column on. Nothing checks the bounds."""
    table, row, column, last = signature.args
    if table.layout != "C" or table.dtype != types.float64:
        raise TypeError("blocks are kept in contiguous rows of floats")
    kind = last if isinstance(last, _BlockType) else signature.return_type
    at = [context.cast(builder, values[i], of, types.intp) for i, of in ((1, row), (2, column))]
    array = context.make_array(table)(context, builder, values[0])
    first = cgutils.get_item_pointer(context, builder, table, array, at)
    first = builder.bitcast(first, kind.vector.as_pointer())
    return [cgutils.gep(builder, first, i) for i in range(count)]


def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    places = _places(context, builder, signature, values, kind.parts * kind.pieces)
    return cgutils.pack_array(builder, [builder.load(place, align=8) for place in places])


def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vectors = cgutils.unpack_tuple(builder, values[3])
    for i, place in enumerate(_places(context, builder, signature, values, len(vectors))):
        builder.store(vectors[i], place, align=8)
    return context.get_dummy_value()


def _write_onward(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    count, byte, number = signature.args[3].pieces, cgutils.voidptr_t, cgutils.int32_t
    shape = ir.FunctionType(ir.VoidType(), [byte, number, number, number])
    prefetch = builder.module.declare_intrinsic("llvm.prefetch", [byte], shape)
    for place in _places(context, builder, signature, values, 2 * count + 1)[count + 1 :]:
        builder.call(prefetch, [builder.bitcast(place, byte), number(0), number(2), number(1)])
    return _write(context, builder, signature, values)


def _part_count(kind: Any) -> int:
    return kind.parts if isinstance(kind, _BlockType) else 1 + isinstance(kind, types.Complex)


def _of_both(x: Any, y: Any) -> _BlockType | None:
    widths = [kind.width for kind in (x, y) if isinstance(kind, _BlockType)]
    return _BlockType(widths[0], max(_part_count(x), _part_count(y))) if widths else None


def _teach(function: Any, result: Any, generate: Any, *signatures: tuple[Any, ...]) -> None:
    """`result` gives the type of a call from those of its arguments, and `generate` its code."""
    extending.type_callable(function)(lambda context: result)
    for signature in signatures or [(types.VarArg(types.Any),)]:
        extending.lower_builtin(function, *signature)(generate)


_PAIRS = (_BlockType, _BlockType), (_BlockType, types.Number), (types.Number, _BlockType)
_teach(operator.add, _of_both, _by_formula(_sum), *_PAIRS)
_teach(operator.iadd, _of_both, _by_formula(_sum), *_PAIRS)
_teach(operator.sub, _of_both, _by_formula(_difference), *_PAIRS)
_teach(operator.mul, _of_both, _by_formula(_product), *_PAIRS)
_teach(operator.truediv, _of_both, _by_formula(_quotient), *_PAIRS)
_teach(larger, _of_both, _by_formula(_larger))
_teach(root, lambda x: x, _by_formula(_root))
_teach(
    squared,
    lambda x: _BlockType(x.width, 1),
    _by_formula(lambda builder, x: [builder.fadd(*map(builder.fmul, x, x))]),
)
_teach(filled, lambda lanes, x: _BlockType(len(lanes), _part_count(x)), _by_formula(lambda _, x: x))
_teach(read_real, lambda table, row, column, lanes: _BlockType(len(lanes), 1), _read)
_teach(read_complex, lambda table, row, column, lanes: _BlockType(len(lanes), 2), _read)
_teach(write, lambda table, row, column, block: types.void, _write)
_teach(write_onward, lambda table, row, column, block: types.void, _write_onward)
