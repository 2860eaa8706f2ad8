"""The coefficients of DOP853, which are SciPy's, and the sums of slopes that they weight.

A step spends more time on these sums than on the equations of a few atoms. So each sum is written
out as straight machine code, with its weights as constants and without those that are zero.
"""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from cavitykit.numerics.compiling import method_options
from cavitykit.numerics.lane_types import FUSED, REAL

#: There is a sum for each stage, then one for the solution, and two for its error.
STAGES = 12


@functools.cache
def _method() -> Any:
    from scipy.integrate import DOP853

    return DOP853


def node(stage: int) -> float:
    """The share of a step that has passed at a stage."""
    raise NotImplementedError


@overload(node, strict=False, jit_options=method_options())
def _node(stage: Any) -> Any:
    nodes = _method().C.copy()
    return lambda stage: nodes[stage]


@intrinsic
def add_slopes(
    typing: Any, rows: Any, count: Any, which: Any, step: Any, base: Any, out: Any
) -> Any:
    """``rows[out] = rows[base] + step * (weights[which] @ rows[:STAGES])``.

    ``rows`` is a C-ordered array of vectors, and only its first ``count`` ≥ 1 columns change.
    """
    method = _method()
    table = np.vstack([method.A, method.B, method.E5[:STAGES], method.E3[:STAGES]])

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, count, which, step, base, out = arguments
        array = context.make_array(rows)(context, builder, array)

        def place(row: Any, column: Any) -> Any:
            width = builder.extract_value(array.shape, 1)
            return builder.gep(array.data, [builder.add(builder.mul(row, width), column)])

        def plus(total: Any, factor: Any, vector: Any) -> Any:
            product = builder.fmul(factor, vector, flags=FUSED)
            return product if total is None else builder.fadd(total, product, flags=FUSED)

        def write_out(weights: np.ndarray, column: Any) -> None:
            total, result = None, builder.load(place(base, column), align=8)
            for stage in np.flatnonzero(weights).tolist():
                slope = builder.load(place(which.type(stage), column), align=8)
                total = plus(total, step.type(float(weights[stage])), slope)
            result = result if total is None else plus(result, step, total)
            builder.store(result, place(out, column), align=8)

        done = builder.append_basic_block()
        start, cases = builder.block, builder.switch(which, done)
        for index, weights in enumerate(table):  # each is a loop over the columns
            builder.position_at_end(loop := builder.append_basic_block())
            cases.add_case(index, loop)
            column = builder.phi(count.type)
            write_out(weights, column)
            following = builder.add(column, count.type(1))
            column.add_incoming(count.type(0), start)
            column.add_incoming(following, loop)
            builder.cbranch(builder.icmp_signed("<", following, count), loop, done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.none(rows, types.intp, types.intp, REAL, types.intp, types.intp), emit
