"""Arnoldi's process, and GMRES on it.

SciPy's GMRES orthogonalizes one vector at a time, and says nothing of the error of its answer.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cavitykit.numerics.stopping import stop_if_asked

Operator = Callable[[np.ndarray], np.ndarray]

_BASIS_BYTES = 3e9
_INDEPENDENT = 0.1  # the share of an image that is new, above which rounding does not matter
_CLOSED = 1e-14  # the share of an image that is new, below which it is only rounding


def arnoldi(
    apply: Operator, start: np.ndarray, most: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """After each step m: the orthonormal rows V₀ … Vₘ₋₁, and H with A Vₖ = Σⱼ Hⱼₖ Vⱼ.

    H has one more row than columns. That row is zero if the space is closed, which ends the steps.
    """
    most = int(min(most, start.size, _BASIS_BYTES // start.nbytes))
    basis = np.empty((most + 1, start.size), start.dtype)  # takes memory only as it is filled
    hessenberg = np.zeros((most + 1, most), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    for step in range(1, most + 1):
        stop_if_asked()
        image, known = apply(basis[step - 1]), basis[:step]
        length = new = np.linalg.norm(image)
        for _ in range(2):  # the second time removes what rounding has left
            overlaps = (known @ image.conj()).conj()
            image = image - overlaps @ known
            hessenberg[:step, step - 1] += overlaps
            before, new = new, np.linalg.norm(image)
            if new > _INDEPENDENT * before:
                break
        is_closed = not new > _CLOSED * length or step == start.size
        hessenberg[step, step - 1] = 0 if is_closed else new
        yield known, hessenberg[: step + 1, :step]
        if is_closed:
            return
        basis[step] = image / new


class Solution(NamedTuple):
    """What GMRES has found."""

    x: np.ndarray
    residual: float
    weakest: float  #: the least singular value that it has seen; the error is residual/weakest


def gmres(apply: Operator, source: np.ndarray, tolerance: float, most: int) -> Solution:
    """Solve A x = source, until the residual's length is below ``tolerance``."""
    length = float(np.linalg.norm(source))
    if not tolerance < length < np.inf:
        return Solution(0 * source, length, np.inf)
    # The residual is the part of the source along the left null vector of H.
    null = np.ones(1, source.dtype)
    for basis, hessenberg in arnoldi(apply, source, most):  # noqa: B007
        if hessenberg[-1, -1] == 0:
            break
        null = np.append(null, -(null @ hessenberg[:-1, -1]) / hessenberg[-1, -1])
        if length <= tolerance * np.linalg.norm(null):
            break
    if not np.isfinite(hessenberg).all():
        return Solution(np.nan * source, np.inf, 0.0)
    target = length * np.eye(len(hessenberg), 1)[:, 0]
    weights, _, _, singular = np.linalg.lstsq(hessenberg, target, rcond=1e-15)
    residual = float(np.linalg.norm(hessenberg @ weights - target))
    return Solution(weights @ basis, residual, singular[-1])
