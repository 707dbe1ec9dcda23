"""Small dense algebra, for matrices too small to repay a LAPACK call."""

import numpy as np

from flexp2_cli.compiled import inlined, step


@step
def dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@step
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@step
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = left @ right.T, all square."""
    size = len(left)
    for i in range(size):
        for j in range(size):
            total = 0.0
            for q in range(size):
                total += left[i, q] * right[j, q]
            out[i, j] = total


@inlined
def diagonalise(matrix: np.ndarray, vectors: np.ndarray) -> None:
    """Jacobi rotations on a symmetric matrix, in place, applied to the rows of `vectors` too."""
    size = len(matrix)
    for _ in range(30):
        rough = False
        for p in range(size - 1):
            for q in range(p + 1, size):
                off = matrix[p, q]
                scale = abs(matrix[p, p] * matrix[q, q])
                if off * off <= 1e-18 * scale + 1e-60:
                    continue
                rough |= off * off > 1e-10 * scale  # a sweep squares what is left
                half = 0.5 * (matrix[q, q] - matrix[p, p])
                root = np.sqrt(half * half + off * off)
                tangent = off / (half + root if half >= 0 else half - root)
                cosine = 1 / np.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                first, second = matrix[p, p] - tangent * off, matrix[q, q] + tangent * off
                for i in range(size):
                    a, b = matrix[p, i], matrix[q, i]
                    matrix[p, i] = matrix[i, p] = cosine * a - sine * b
                    matrix[q, i] = matrix[i, q] = sine * a + cosine * b
                    a, b = vectors[p, i], vectors[q, i]
                    vectors[p, i], vectors[q, i] = cosine * a - sine * b, sine * a + cosine * b
                matrix[p, p], matrix[q, q] = first, second
                matrix[p, q] = matrix[q, p] = 0.0
        if not rough:
            return


@inlined
def orthonormalise(rows: np.ndarray) -> None:
    """Gram-Schmidt in place. A row that adds no direction is replaced by one that does."""
    count, size = rows.shape
    largest = 0.0
    for i in range(count):
        largest = max(largest, dot(rows[i], rows[i]))
    for i in range(count):
        negligible = 1e-26 * largest
        for unit in range(size + 1):
            for _ in range(2):  # a second pass removes the rounding errors of the first
                for j in range(i):
                    overlap = dot(rows[i], rows[j])
                    for t in range(size):
                        rows[i, t] -= overlap * rows[j, t]
            squared = dot(rows[i], rows[i])
            if squared > negligible:
                for t in range(size):
                    rows[i, t] /= np.sqrt(squared)
                break
            for t in range(size):
                rows[i, t] = 1.0 if t == unit else 0.0
            negligible = 0.5 / size
