"""A k-d tree that spares a query the scan of all points, where few neighbours are wanted."""

import numpy as np

from fdes._types import Array

_SPARE = 4  # Room for ties at the radius.


def _pays(n: int, d: int, m: int, k: int) -> bool:
    """A tree costs as much as some hundred scans to build, and loses its edge with dimension."""
    return d <= 6 and m >= 256 and n >= 100 * k * max(d, 2) and m * k <= 2**23


def shortlists(coordinates: Array, queries: Array, k: int) -> Array:
    """For each query, sorted indices that include all points up to its (k + 1)-th distance.

    The rows are empty where a tree would not pay, and start with -1 where ties run past the
    list. Those queries scan all points, and either way gives the same bits.
    """
    (d, n), m = coordinates.shape, len(queries)
    if not _pays(n, d, m, k + 1 + _SPARE):
        return np.empty((m, 0), np.int64)
    from scipy.spatial import KDTree

    distance, index = KDTree(coordinates.T, balanced_tree=False).query(queries, k + 1 + _SPARE)
    index = np.sort(index, axis=1).astype(np.int64)
    index[distance[:, -1] <= distance[:, k] * (1 + 1e-9), 0] = -1
    return index
