"""The coefficients of DOP853, which are SciPy's, and the sums of slopes that they weight.

A step spends more time on these sums than on the equations of a few atoms. So each sum is written
out as straight machine code, with its weights as constants and without those that are zero.
"""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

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


@overload(node, strict=False, jit_options={"_nrt": False})
def _node(stage: Any) -> Any:
    nodes = _method().C.copy()
    return lambda stage: nodes[stage]


@intrinsic
def add_slopes(
    typing: Any, rows: Any, count: Any, which: Any, step: Any, base: Any, out: Any
) -> Any:
    """``rows[out] = rows[base] + step * (weights[which] @ rows[:STAGES])``.

    ``rows`` is a C-ordered array of vectors, and only its first ``count`` columns are worked on.
    """
    method = _method()
    table = np.vstack([method.A, method.B, method.E5[:STAGES], method.E3[:STAGES]])

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, count, which, step, base, out = arguments
        array = context.make_array(rows)(context, builder, array)

        def place(row: Any, column: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, rows, array, [row, column])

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
        cases = builder.switch(which, done)
        for index, weights in enumerate(table):
            builder.position_at_end(builder.append_basic_block())
            cases.add_case(index, builder.block)
            with cgutils.for_range(builder, count) as loop:
                write_out(weights, loop.index)
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.none(rows, types.intp, types.intp, REAL, types.intp, types.intp), emit
