"""Kernel weights around one query at a time, so that no n-by-n matrix exists.

Training points are sorted by loss, largest first, and their coordinates are stored (d, n).
Distances stay squared throughout.
"""

import numpy as np

from fdes._numerics.far_tail import (
    ANCHOR,
    NO_EXTENSION,
    added_to_shortfall,
    extend_distribution,
    extend_tail,
)
from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.lanes import (
    WIDTH,
    add_up,
    count_bits,
    fill,
    load,
    load_padded,
    square_root,
    store,
    store_chosen,
    where_above,
    which_above,
)
from fdes._numerics.selection import kth_smallest
from fdes._numerics.tails import (
    ES,
    FIELDS,
    describe_distribution,
    describe_tail,
    empirical_quantile,
)
from fdes._types import Array

KERNELS = ("quadratic", "beta", "uniform")
LOCAL = -1.0  # In place of a response bandwidth.

# Distances this close, relatively, are tied: rounding must not decide who is a neighbour.
_TIE = 1e-12
_LARGEST = np.finfo(np.float64).max


def _work_space(n: int) -> Array:
    """Three rows with room for `n` numbers from the start of a cache line; see `_line_start`."""
    return np.empty((3, n + -n % WIDTH + WIDTH))


@subroutine
def _line_start(work: Array) -> int:
    return -int(np.int64(work.ctypes.data) // 8) % WIDTH


@subroutine
def _distances(coordinates: Array, start: int, n: int, query: Array, distance: Array) -> None:
    """The squared distances of the `n` points from `start` on."""
    d, stop = len(coordinates), start + n
    for j in range(0, d, 3):  # Three coordinates a pass, to spare the memory traffic.
        second, third = min(j + 1, d - 1), min(j + 2, d - 1)
        a, b, c = query[j], query[second], query[third]
        for i in range(0, n, WIDTH):
            gap = load(coordinates[j], start + i, stop) - a
            total = gap * gap
            if j + 1 < d:
                gap = load(coordinates[second], start + i, stop) - b
                total += gap * gap
            if j + 2 < d:
                gap = load(coordinates[third], start + i, stop) - c
                total += gap * gap
            store(distance, i, n, total + load(distance, i, n) if j else total)


@subroutine
def all_distances(coordinates: Array, query: Array, distance: Array) -> None:
    _distances(coordinates, 0, coordinates.shape[1], query, distance)


@subroutine
def is_listed(shortlist: Array) -> bool:
    return len(shortlist) > 0 and shortlist[0] >= 0


@subroutine
def listed_distances(
    coordinates: Array, loss: Array, query: Array, shortlist: Array, near: Array, distance: Array
) -> None:
    """The losses and distances of the shortlist, with the very bits of `all_distances`."""
    for i in range(len(shortlist)):
        whole = part = 0.0
        for j in range(len(query)):
            if j % 3 == 0:
                whole, part = whole + part, 0.0
            gap = coordinates[j, shortlist[i]] - query[j]
            part += gap * gap
        near[i], distance[i] = loss[shortlist[i]], whole + part


@subroutine
def _sum_of_a_few(distance: Array, n: int) -> float:
    total = fill(0)
    for i in range(0, n, WIDTH + n // WIDTH):
        total += load(distance, i, n)
    return add_up(total)


@subroutine
def edge(radius: float, by_radius: bool) -> float:
    """The largest distance that can get weight. A neighbour at the radius may, through ties."""
    return radius * (1 - _TIE) if by_radius else min(radius * (1 + _TIE), _LARGEST)


@subroutine
def narrow(loss: Array, distance: Array, n: int, limit: float, near: Array) -> int:
    """Move the points within `limit` to the front of `near` and `distance`, keeping their order."""
    kept, beyond = 0, np.nextafter(limit, np.inf)
    for i in range(0, n, WIDTH):
        some, losses = load_padded(distance, i, n, np.inf), load(loss, i, n)
        inside = which_above(beyond, some)
        store_chosen(distance, kept, n, some, inside)
        store_chosen(near, kept, n, losses, inside)
        kept += count_bits(inside)
    return kept


@subroutine
def weigh(
    distance: Array, n: int, radius: float, limit: float, kernel: int, weight: Array
) -> tuple[float, float]:
    """Fill `weight`; return its sum and its sum of squares."""
    inside, scale = radius * (1 - _TIE), 1 / radius
    total = squares = fill(0)
    for i in range(0, n, WIDTH):
        some = load_padded(distance, i, n, np.inf)
        w = 1 - some * scale
        if kernel:
            t = square_root(some * scale)
            w = t * (1 - t) * (1 - t) if kernel == 1 else fill(1)
        w = where_above(inside, some, w, 0)
        store(weight, i, n, w)
        total += w
        squares += w * w
    if add_up(total) > 0:
        return add_up(total), add_up(squares)
    count = 0.0
    for i in range(n):  # Ties left every weight zero: all within the radius count equally.
        weight[i] = 1.0 if distance[i] <= limit else 0.0
        count += weight[i]
    return count, count


@subroutine
def local_bandwidth(loss: Array, center: float, k: int, times: Array, time: int, gap: int) -> float:
    """The distance from `center` to its k-th nearest loss, without those within `gap` of `time`."""
    down = 0
    while down < len(loss) and loss[down] > center:
        down += 1
    up, reach = down - 1, 0.0
    while k > 0 and (up >= 0 or down < len(loss)):
        if down == len(loss) or (up >= 0 and loss[up] - center < center - loss[down]):
            i, up = up, up - 1
        else:
            i, down = down, down + 1
        if gap < 0 or abs(times[i] - time) > gap:
            reach, k = abs(loss[i] - center), k - 1
    return reach


@compiled
def _kernel_risk(
    coordinates: Array,
    all_losses: Array,
    edges: Array,
    samples: Array,
    queries: Array,
    shortlists: Array,
    sizes: Array,
    by_radius: bool,
    kernel: int,
    widths: Array,
    extensions: Array,
    alpha: Array,
    rarest: int,
    points: Array,
    work: Array,
    at_anchor: Array,
    risk: Array,
    distribution: Array,
) -> tuple[int, int]:
    """Fill `risk` and `distribution`; return where in `work` the last query's sample stays."""
    start = _line_start(work)
    weight, near, distance = work[0][start:], work[1][start:], work[2][start:]
    radius, n, few = sizes[0] * sizes[0], 0, 0.0
    for q in range(len(queries)):
        own = samples[q]
        loss, k, b = all_losses[edges[own] : edges[own + 1]], int(sizes[own]), widths[own]
        if is_listed(shortlists[q]):
            listed_distances(coordinates, loss, queries[q], shortlists[q], near, distance)
            losses, n = near, shortlists.shape[1]
        else:
            _distances(coordinates, edges[own], len(loss), queries[q], distance)
            losses, n = loss, len(loss)
        if not by_radius:
            # The last radius, moved as a few of the distances did, is a close guess.
            before, few = few, _sum_of_a_few(distance, n)
            radius = kth_smallest(distance, n, k, radius * few / before, weight)
        limit = edge(radius, by_radius)
        n = narrow(losses, distance, n, limit, near)
        total, squares = weigh(distance, n, radius, limit, kernel, weight)
        if not total > 0:
            continue
        anchor, width, rarest_width = extensions[own, ANCHOR], b, b
        for a in range(-1 if anchor else 0, len(alpha)):  # The anchor comes first.
            level, out = (anchor, at_anchor) if a < 0 else (alpha[a], risk[q, a])
            if a >= 0 and level <= anchor:
                extend_tail(extensions[own], at_anchor, level, out)
                continue
            if b == LOCAL:
                center = empirical_quantile(near, weight, n, total, level)
                width = local_bandwidth(loss, center, n if by_radius else k, shortlists[q], 0, -1)
            describe_tail(near, weight, n, total, squares, level, width, False, out)
            if a >= 0 and anchor:
                out[ES] += added_to_shortfall(extensions[own], at_anchor, level)
            if a < 0 or a == rarest:
                rarest_width = width
        describe_distribution(
            near, weight, n, total, rarest_width, False, points[q], distribution[q]
        )
        if anchor:
            extend_distribution(extensions[own], at_anchor, points[q], distribution[q])
    return start, start + n


def kernel_risk(
    coordinates: Array,
    loss: Array,
    queries: Array,
    shortlists: Array,
    size: float,
    by_radius: bool,
    kernel: int,
    b: float,
    alpha: Array,
    points: Array,
    extension: Array = NO_EXTENSION,
) -> tuple[Array, Array]:
    """The FIELDS (query, alpha, field) and the distribution at `points` (query, point, 2).

    `size` is a number of neighbours, or a radius. A query with no neighbour keeps NaN. With a
    LOCAL bandwidth, the distribution uses the lowest level's. `extension` is from `far_tail`.
    """
    sample = coordinates, loss, np.array([0, len(loss)]), np.zeros(len(queries), np.int64)
    settings = np.array([size], float), by_radius, kernel, np.array([b], float)
    return kernel_risks(*sample, queries, shortlists, *settings, extension, alpha, points)


def kernel_risks(
    coordinates: Array,
    loss: Array,
    edges: Array,
    samples: Array,
    queries: Array,
    shortlists: Array,
    sizes: Array,
    by_radius: bool,
    kernel: int,
    widths: Array,
    extensions: Array,
    alpha: Array,
    points: Array,
) -> tuple[Array, Array]:
    """`kernel_risk` on several samples that lie side by side between `edges`.

    `samples` says which one each query asks. Radii and shortlists are for a single sample.
    """
    risk = np.full((len(queries), len(alpha), len(FIELDS)), np.nan)
    distribution = np.full((*points.shape, 2), np.nan)
    work, levels = _work_space(np.diff(edges).max()), (alpha, int(alpha.argmin()), points)
    asked = coordinates, loss, edges, samples, queries, shortlists
    settings = sizes, by_radius, kernel, widths, extensions
    _kernel_risk(*asked, *settings, *levels, work, np.empty(len(FIELDS)), risk, distribution)
    return risk, distribution


def neighborhood(
    coordinates: Array, loss: Array, query: Array, size: float, by_radius: bool, kernel: int
) -> tuple[Array, Array]:
    """The losses around one query, largest first, and their weights."""
    work, scan = _work_space(len(loss)), np.empty((1, 0), np.int64)
    no_levels = np.zeros(1), NO_EXTENSION, np.empty(0), 0, np.empty((1, 0))
    nothing = np.empty((1, 0, 0))
    whole = coordinates, loss, np.array([0, len(loss)]), np.zeros(1, np.int64)
    around = *whole, np.array([query]), scan, np.array([size], float), by_radius, kernel
    sample = slice(*_kernel_risk(*around, *no_levels, work, np.empty(0), nothing, nothing))
    return work[1, sample].copy(), work[0, sample].copy()
