"""Matrices so small that calling LAPACK would take longer than the work."""

from typing import Any

from cavitykit.numerics.compiling import Array, abs2, hot


@hot
def solve_in_place(matrix: Array, sides: Array) -> Any:
    """Overwrite ``sides`` with matrix⁻¹ × sides, and return the determinant.

    It is Gauss-Jordan elimination, for real or complex numbers, and destroys the matrix.
    """
    size, determinant = len(matrix), 1 + 0 * matrix[0, 0]
    for pivot in range(size):
        best = pivot
        for row in range(pivot, size):
            best = row if abs2(matrix[row, pivot]) > abs2(matrix[best, pivot]) else best
        value = matrix[best, pivot]
        determinant *= value if best == pivot else -value
        scale = value.conjugate() * (1 / abs2(value))
        for array in (matrix, sides):
            for column in range(array.shape[1]):
                top = array[best, column] * scale
                array[best, column] = array[pivot, column]
                array[pivot, column] = top
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot]
                for array in (matrix, sides):
                    for column in range(array.shape[1]):
                        array[row, column] -= factor * array[pivot, column]
    return determinant


@hot
def set_identity(matrix: Array) -> None:
    """Overwrite a square matrix."""
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            matrix[row, column] = row == column
