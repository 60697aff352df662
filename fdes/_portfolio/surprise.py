"""Whether a book's latest moves far exceed what its volatility foretold."""

import numpy as np

from fdes._types import Array

# By the number of latest periods, how many times its forecast their mean size must be.
_FAR = {20: 2.2, 10: 2.6, 5: 3.2, 1: 8.0}
_FEWEST_BEFORE = 60


def surprise(loss: Array, scale: Array) -> str:
    """The finding in words, or nothing. Row t of `scale` was known before ``loss[t]``."""
    before = slice(0, max(len(loss) - max(_FAR), 0))
    known = scale[before] > 0
    if known.sum() < _FEWEST_BEFORE:
        return ""
    sizes = np.abs(loss - loss[before].mean())
    usual = (sizes[before][known] / scale[before][known]).mean()
    for count, far in _FAR.items():
        forecast = usual * scale[len(loss) - count]
        if sizes[-count:].mean() > far * forecast > 0:
            moves = f"last {count} moves were" if count > 1 else "last move was"
            return (
                f"the book's {moves} {sizes[-count:].mean() / forecast:.1f} times the size that "
                "was forecast before. A hedge may have broken or the market turned, and VaR and ES "
                "may not have caught up"
            )
    return ""
