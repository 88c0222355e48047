"""The loops over rows. Each is a plain multiply-add that LLVM vectorises."""

import numpy as np

from bayescate.trees.jit import kernel, row_loop
from bayescate.trees.layout import STRAIGHT, Floats

# Sums run in float32 within a block and in float64 across blocks, which keeps their error near 1e-7.
BLOCK = 512
ZERO, HALF, ONE, TWO, THREE = (np.float32(value) for value in (0, 0.5, 1, 2, 3))
_HARD_SLOPE = 1e30

type Curve = tuple[np.float32, np.float32, np.float32, np.float32, np.float32]


@kernel
def curve_of(cut: np.float32, width: float) -> Curve:
    """The centre and slope of u = clip((x - centre) · slope + ½, 0, 1), then the coefficients of u, u² and u³."""
    if width == STRAIGHT:
        return HALF, ONE, ONE, ZERO, ZERO
    return cut, np.float32(1 / width if width > 0 else _HARD_SLOPE), ZERO, THREE, -TWO


@kernel
def gate(x: np.float32, curve: Curve, missing: np.float32) -> np.float32:
    """The share of a row that goes right."""
    centre, slope, linear, square, cube = curve
    u = (x - centre) * slope + HALF
    u = u if u > ZERO else ZERO
    u = u if u < ONE else ONE
    return missing if x < ZERO else u * (linear + u * (square + u * cube))


@row_loop
def split_number(parent: Floats, x: Floats, cut: np.float32, width: float, missing: np.float32, right: Floats) -> None:
    curve = curve_of(cut, width)
    for i in range(len(right)):
        right[i] = parent[i] * gate(x[i], curve, missing)


@row_loop
def split_category(parent: Floats, x: Floats, sides: Floats, right: Floats) -> None:
    for i in range(len(right)):
        right[i] = parent[i] * sides[np.uint32(x[i] + ONE)]


@row_loop
def split_and_sum(
    parent: Floats,
    x: Floats,
    cut: np.float32,
    width: float,
    missing: np.float32,
    root: Floats,
    residual: Floats,
    right: Floats,
) -> tuple[float, float, float]:
    """`split_number`, and in the same pass the products of `right` with the root, itself and the residual."""
    curve = curve_of(cut, width)
    with_root = with_itself = with_residual = 0.0
    for start in range(0, len(right), BLOCK):
        a = b = c = ZERO
        for i in range(np.uint64(start), np.uint64(min(start + BLOCK, len(right)))):
            weight = parent[i] * gate(x[i], curve, missing)
            right[i] = weight
            a += weight * root[i]
            b += weight * weight
            c += weight * residual[i]
        with_root += float(a)
        with_itself += float(b)
        with_residual += float(c)
    return with_root, with_itself, with_residual


@row_loop
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for start in range(0, len(a), BLOCK):
        block = ZERO
        for i in range(np.uint64(start), np.uint64(min(start + BLOCK, len(a)))):
            block += a[i] * b[i]
        total += float(block)
    return total


@row_loop
def subtract(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = a[i] - b[i]


@row_loop
def fill(out: Floats, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@row_loop
def add(out: Floats, times: float, a: Floats) -> None:
    factor = np.float32(times)
    for i in range(len(out)):
        out[i] += factor * a[i]


@row_loop
def add_two(out: Floats, times_a: float, a: Floats, times_b: float, b: Floats) -> None:
    first, second = np.float32(times_a), np.float32(times_b)
    for i in range(len(out)):
        out[i] += first * a[i] + second * b[i]
