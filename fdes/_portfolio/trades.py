"""What further positions do to a book's ES, each for its part."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from fdes._portfolio.book import Book, totals
from fdes._portfolio.contributions import Attribution
from fdes._portfolio.estimator import Estimator
from fdes._portfolio.scenarios import Scenarios
from fdes._types import Array

_STEPS = 4


def parts_of_change(
    book: Book,
    trades: Book,
    owners: Array,
    count: int,
    change: Array,
    estimator: Estimator,
    scenarios: Scenarios,
) -> Array:
    """Each of `count` trades' part in the (alpha,) `change` of ES, given each term's trade.

    All trades are done together, a little at a time, and each is credited with its own contribution
    along the way (Aumann and Shapley 1974). So the parts do not depend on the trades' order.
    """
    parts = np.zeros((count, len(change)))
    if len(set(owners)) == 1:
        parts[owners[0]] = change
        return parts
    moves = scenarios.moves[:, scenarios.days_of(book.joined(trades).factors)]
    everyone = np.append(np.full(len(book.amount), count), owners)
    for node, weight in zip(*leggauss(_STEPS), strict=True):
        done = (1 + node) / 2
        between = book.joined(trades.times(done))
        attribution = Attribution(
            between, moves, estimator.alpha, estimator.horizon, estimator.es(between), estimator.es
        )
        terms = attribution.by_term(everyone, count + 1)[0]
        parts += weight / 2 * totals(everyone, terms, count + 1)[:count] / done
    sizes = np.abs(parts) + 1e-300  # The few steps leave a small rest, which goes by size.
    return parts + (change - parts.sum(axis=0)) * sizes / sizes.sum(axis=0)
