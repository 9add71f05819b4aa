"""The Gram matrix sum_t (y_t y_t') (x) (w_t u_t u_t').

Both factors are symmetric, so only their lower triangles are multiplied: half the work of the
Gram product of the rows y (x) u, and those rows are never formed. A *packed* Gram matrix has a
row for each pair of series and a column for each pair of features, in `numpy.tril_indices` order.
"""

from functools import lru_cache

import numpy as np

from covcast._numerics.arrays import Array, Indices

# One tile of products stays in the processor's cache.
_TILE_DAYS = 512
_TILE_PAIRS = 256


def pairs(size: int) -> int:
    """Return the number of entries in a lower triangle."""
    return size * (size + 1) // 2


@lru_cache(maxsize=16)
def unpacking(size: int) -> Indices:
    """Return the (size, size) positions of a symmetric matrix's entries in its packed form."""
    index = np.arange(size)
    high, low = np.maximum.outer(index, index), np.minimum.outer(index, index)
    positions: Indices = high * (high + 1) // 2 + low
    return positions


def feature_products(u: Array, weights: Array) -> Array:
    """Return w_t u_t u_t', packed, as (pairs, T). Stored by row, as the fits read it."""
    columns = np.ascontiguousarray(u.T)
    products = np.empty((pairs(len(columns)), len(u)))
    for k, column in enumerate(columns):
        np.multiply(columns[: k + 1], column * weights, out=products[pairs(k) : pairs(k + 1)])
    return products


def packed_gram(y: Array, products: Array) -> Array:
    """Return the packed Gram matrix of outcomes y (T, n) and `feature_products`."""
    days, n = y.shape
    series = np.ascontiguousarray(y.T)
    gram = np.zeros((pairs(n), len(products)))
    height = min(pairs(n), max(_TILE_PAIRS, n))
    width = min(days, _TILE_DAYS * _TILE_PAIRS // min(height, _TILE_PAIRS))
    tile = np.empty((height, width))
    for day in range(0, days, width):
        chunk, weights = series[:, day : day + width], products[:, day : day + width].T
        used, first = tile[:, : len(weights)], 0
        for i in range(n):
            end = pairs(i + 1)
            np.multiply(chunk[: i + 1], chunk[i], out=used[pairs(i) - first : end - first])
            if i == n - 1 or pairs(i + 2) - first > height:
                gram[first:end] += used[: end - first] @ weights
                first = end
    return gram


def unpack_reversed(packed: Array, n: int, q: int) -> Array:
    """Return the full Gram matrix as (n, q, n, q), with the series in reverse order."""
    gram = np.empty((n, q, n, q))
    series, features = unpacking(n)[::-1, ::-1], unpacking(q)
    for i in range(n):
        gram[i] = packed[series[i]][:, features].transpose(1, 0, 2)
    return gram
