"""Exponential averages, and the gamma regression behind the path scale.

With features f (one a row) and a positive response u, the regression minimises

    sum(count * (u * exp(-v'f) + v'f)) + sum(ridge * (v - prior)²) / 2
"""

import math

import numpy as np

from fdes._numerics.exponential import exponential
from fdes._numerics.jit import compiled, subroutine
from fdes._numerics.lanes import WIDTH, add_up, fill, load, load_four, store, where_above
from fdes._numerics.linear import Spans, combine_columns, sum_of_products
from fdes._types import Array

_CLOSE_ENOUGH = 1e-6  # In squared standard errors.
_MOST_STEPS = 100
_BLOCK = 4 * WIDTH


@compiled
def _average(values: Array, decays: Array, weights: Array, out: Array) -> None:
    for t in range(len(values)):
        for k in range(len(decays)):
            mean = out[k, t]
            if not math.isnan(values[t]):
                mean = mean if weights[k] else 0.0
                weights[k] = decays[k] * weights[k] + 1
                mean += (values[t] - mean) / weights[k]
            out[k, t + 1] = mean


def averages(values: Array, *half_lives: float) -> Array:
    """For each half-life, the average of ``values[:t]`` for t = 0..n. NaN is skipped."""
    out = np.empty((len(half_lives), len(values) + 1))
    out[:, 0] = np.nan
    decays = 0.5 ** (1 / np.array(half_lives, float))
    _average(np.array(values, float), decays, np.zeros(len(decays)), out)
    return out


@compiled
def combine(features: Array, v: Array, out: Array) -> None:
    """``v @ features`` for the first columns, each with the same bits whatever follows it."""
    combine_columns(features[0], features.shape[1], v, out)


@compiled
def _scales(
    features: Array,
    v: Array,
    furthest: float,
    bases: Array,
    starts: Array,
    edges: Array,
    factors: Array,
    out: Array,
) -> None:
    for i in range(len(starts)):
        base, scale = bases[starts[i] :], out[edges[i] : edges[i + 1]]
        combine_columns(features[0], features.shape[1], v[i], scale)
        n = len(scale)
        for t in range(0, n, WIDTH):
            x = load(scale, t, n)
            x = where_above(x, furthest, furthest, where_above(-furthest, x, -furthest, x))
            store(scale, t, n, factors[i] * load(base, t, n) * exponential(x))


def scales(
    features: Array, v: Array, furthest: float, bases: Array, spans: Spans, factors: Array
) -> Array:
    """For each span of `bases`, ``factor * base * exp(v @ features)`` on as many first columns.

    The exponent is clipped at `furthest`.
    """
    out = np.empty(spans.edges[-1])
    _scales(features, v, furthest, bases, *spans, factors, out)
    return out


@subroutine
def _cross_products(
    features: Array, weight: Array, done: int, sums: Array, work: Array, out: Array
) -> int:
    """Of the first ``len(work)`` columns, with the bits of `sum_of_products`.

    `sums` holds the partial sums of the columns that are `done`, so that a longer window can go on
    from a shorter one. Returns how many are done now.
    """
    n, stop = len(work), len(work) - len(work) % _BLOCK
    for j in range(len(out)):
        for t in range(done, n, WIDTH):
            store(work, t, n, load(weight, t, n) * load(features[j], t, n))
        for k in range(j + 1):
            a, b, c, d = load_four(sums[j, k], 0)
            for t in range(done, stop, _BLOCK):
                x, y = load_four(work, t), load_four(features[k], t)
                a, b, c, d = a + x[0] * y[0], b + x[1] * y[1], c + x[2] * y[2], d + x[3] * y[3]
            store(sums[j, k], 0, _BLOCK, a)
            store(sums[j, k], WIDTH, _BLOCK, b)
            store(sums[j, k], 2 * WIDTH, _BLOCK, c)
            store(sums[j, k], 3 * WIDTH, _BLOCK, d)
            for t in range(stop, n, WIDTH):
                a += load(work, t, n) * load(features[k], t, n)
            out[j, k] = out[k, j] = add_up((a + b) + (c + d))
    return stop


def _no_sums(features: Array) -> Array:
    return np.zeros((len(features), len(features), _BLOCK))


@compiled
def _gram(features: Array, weight: Array, sums: Array, work: Array, out: Array) -> None:
    _cross_products(features, weight, 0, sums, work, out)


def gram(features: Array, weight: Array) -> Array:
    """The weighted cross products of the first ``len(weight)`` columns."""
    out = np.empty((len(features), len(features)))
    _gram(features, weight, _no_sums(features), np.empty(len(weight)), out)
    return out


@subroutine
def _invert(matrix: Array, ridge: Array) -> None:
    """Gauss-Jordan in place, on `matrix` plus a diagonal that makes it positive definite."""
    size = len(ridge)
    for j in range(size):
        pivot, matrix[j, j] = matrix[j, j] + ridge[j], 1.0
        for c in range(0, size, WIDTH):
            store(matrix[j], c, size, load(matrix[j], c, size) / pivot)
        for k in range(size):
            if k != j:
                factor, matrix[k, j] = matrix[k, j], 0.0
                for c in range(0, size, WIDTH):
                    rest = load(matrix[k], c, size) - factor * load(matrix[j], c, size)
                    store(matrix[k], c, size, rest)


@subroutine
def _deviance(features: Array, response: Array, count: Array, v: Array, work: Array) -> float:
    """The sum to minimise, without the ridge; `work` gets its derivative by each ``v'f``."""
    n, total = len(work), fill(0)
    combine_columns(features[0], features.shape[1], v, work)
    for t in range(0, n, WIDTH):
        index, weight = load(work, t, n), load(count, t, n)
        ratio = load(response, t, n) * exponential(0 - index)
        total += weight * (ratio + index)
        store(work, t, n, weight * (1 - ratio))
    return add_up(total)


@subroutine
def _descend(
    features: Array,
    response: Array,
    count: Array,
    ridge: Array,
    prior: Array,
    inverse: Array,
    work: Array,
    state: Array,
) -> None:
    """BFGS with backtracking from the prior. `inverse` comes in as Fisher's information."""
    _invert(inverse, ridge)
    v, trial, step, slope, latest, turn = state[0], state[1], state[2], state[3], state[4], state[5]
    size, best, promised, length = len(v), math.inf, 0.0, 1.0
    for _ in range(_MOST_STEPS):
        value = 0.0
        for j in range(size):
            trial[j] = v[j] + length * step[j]
            value += ridge[j] * (trial[j] - prior[j]) * (trial[j] - prior[j]) / 2
        value += _deviance(features, response, count, trial, work)
        if not value <= best - 1e-3 * length * promised:
            length /= 2
            continue
        for j in range(size):
            latest[j] = sum_of_products(work, features[j]) + ridge[j] * (trial[j] - prior[j])
            step[j], slope[j] = trial[j] - v[j], latest[j] - slope[j]
        bend = sum_of_products(step, slope)
        if bend > 0:
            for j in range(size):
                turn[j] = sum_of_products(inverse[j], slope) / bend
            stretch = (1 + sum_of_products(turn, slope)) / bend
            for j in range(size):
                for k in range(size):
                    cross = turn[j] * step[k] + step[j] * turn[k]
                    inverse[j, k] += stretch * step[j] * step[k] - cross
        for j in range(size):
            v[j], slope[j], step[j] = trial[j], latest[j], -sum_of_products(inverse[j], latest)
        best, promised, length = value, -sum_of_products(step, slope), 1.0
        if promised < _CLOSE_ENOUGH:
            break


@compiled
def _descend_each(
    features: Array,
    response: Array,
    count: Array,
    ends: Array,
    ridges: Array,
    priors: Array,
    sums: Array,
    inverse: Array,
    work: Array,
    states: Array,
) -> None:
    done = 0
    for i in range(len(ends)):
        done = _cross_products(features, count, done, sums, work[: ends[i]], inverse)
        _descend(
            features, response, count, ridges[i], priors[i], inverse, work[: ends[i]], states[i]
        )


def gamma_regressions(
    features: Array, response: Array, count: Array, ends: Array, ridges: Array, priors: Array
) -> Array:
    """For each of the ascending `ends`, the coefficients from the columns before it."""
    states, inverse = np.zeros((len(ends), 6, len(features))), np.empty((len(features),) * 2)
    states[:, 0] = priors
    sums, work = _no_sums(features), np.empty(len(count))
    _descend_each(features, response, count, ends, ridges, priors, sums, inverse, work, states)
    return states[:, 0]


def gamma_regression(
    features: Array, response: Array, count: Array, ridge: Array, prior: Array
) -> Array:
    """The coefficients from the first ``len(count)`` columns; the first feature is a constant."""
    ends = np.array([len(count)])
    return gamma_regressions(features, response, count, ends, ridge[None], prior[None])[0]
