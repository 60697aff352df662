"""Learning from a whole panel, a chunk at a time, before any one series is fitted."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np
import xarray as xr

from fdes._errors import DataWarning, InputError, check_choice, warn
from fdes._labels import show_label
from fdes._panel.apply import map_series
from fdes._panel.inputs import Panel, unpack
from fdes._panel.series import POOL_COEFFICIENTS, POOL_MOVES, POOL_TRAITS, Series, Task
from fdes._reading.request import listing
from fdes._settings import Settings, parts
from fdes._types import Array

# Shared coefficients come from at most this many series, evenly spaced. More would not move them.
MOST_SAMPLED = 300
_MOST_FOR_TRAITS = 100
_SERIES_AT_ONCE = 64


@dataclass(frozen=True)
class Pooler(Settings):
    """A part of a model that can learn from other series."""

    @abstractmethod
    def _pool_sizes(self, task: Task, rows: int) -> dict[str, int]:
        """The lengths of the dimensions of a tally and of the results of `_share`."""

    @abstractmethod
    def _tally(self, series: Series) -> Array:
        """(T, tally) whole numbers, which are added across the panel date by date."""

    @abstractmethod
    def _share(
        self, task: Task, total: Array, sample: Sequence[Mapping[str, Array]]
    ) -> dict[str, Any]:
        """POOL_MOVES, POOL_COEFFICIENTS and which of the sampled series are "lagged"."""


class TraitPooler(Settings):
    """A part of a model that can learn from other series what their own covariates do."""

    @abstractmethod
    def _count_traits(self, task: Task) -> int:
        """How many it weighs; 0 if it has none to share."""

    @abstractmethod
    def _share_traits(self, task: Task, sample: Iterable[Series], rows: int) -> Array:
        """POOL_TRAITS, with a row for each of `trait_epochs`."""


def trait_epochs(rows: int) -> Array:
    """After how many of the panel's dates its traits are renewed: whenever those grow by 30%."""
    epochs = (125 * 1.3 ** np.arange(60)).astype(int)
    return epochs[: max(epochs.searchsorted(rows, "right"), 1)]


def _trait_pooler(model: Settings, panel: Panel, task: Task) -> TraitPooler | None:
    """Series that have one X between them learn little more together than each does alone."""
    if "X" not in panel.arrays or not set(panel.batch) & set(panel.arrays["X"].dims):
        return None
    found = (part for part in parts(model) if isinstance(part, TraitPooler))
    return next((part for part in found if part._count_traits(task)), None)


def pooler_of(model: Settings) -> Pooler:
    found = [part for part in parts(model) if isinstance(part, Pooler)]
    if not found:
        raise InputError(
            f"pooling needs the path scale, which {type(model).__name__} lacks here; use the "
            "default model, or Filtered(model, PathVolatility()) (--volatility path)"
        )
    if len({str(part) for part in found}) > 1:
        raise InputError(
            "pooling needs every PathVolatility in the model to have the same settings"
        )
    return found[0]


def _tally_series(pooler: Pooler, task: Task, arrays: Mapping[str, Array]) -> dict[str, Array]:
    series, positions = unpack(arrays, task)
    own = pooler._tally(series)
    tally = np.zeros((len(arrays["y"]), own.shape[1]), np.int64)
    tally[positions] = own
    return {"tally": tally}


def _share_series(
    pooler: Pooler, of_traits: TraitPooler | None, task: Task, arrays: Mapping[str, Array]
) -> dict[str, Any]:
    own = arrays.keys() - {"total"}
    sample = [{name: arrays[name][i] for name in own} for i in range(len(arrays["y"]))]
    shared = pooler._share(task, arrays["total"], sample)
    if of_traits is not None:
        fewer = sample[:: -(-len(sample) // _MOST_FOR_TRAITS)]
        series = (unpack(one | shared, task)[0] for one in fewer)
        shared[POOL_TRAITS] = of_traits._share_traits(task, series, len(arrays["total"]))
    return shared


def _flat(panel: Panel, wanted: Sequence[str]) -> dict[str, xr.DataArray]:
    """The `wanted` inputs along one unlabelled dimension, which leads."""
    sizes = {dim: panel.y.sizes[dim] for dim in panel.batch}
    labels = product(*(panel.y[dim].values for dim in panel.batch))
    names = np.array([" ".join(map(show_label, label)) for label in labels], object)
    return {
        name: xr.DataArray(
            array.variable.set_dims({**sizes, **array.sizes})
            .stack(_series=list(sizes))
            .transpose("_series", panel.dim, ...),
            {"name": ("_series", names)},
        )
        for name, array in panel.arrays.items()
        if name in wanted
    }


def _in_pieces(
    panels: Iterable[Panel], names: Sequence[str]
) -> Iterator[tuple[str, dict[str, xr.DataArray]]]:
    for panel in panels:
        flat = _flat(panel, names)
        count = len(flat["y"])
        step = _SERIES_AT_ONCE if flat["y"].chunks is None else count
        for start in range(0, count, step):
            yield panel.dim, {name: array[start : start + step] for name, array in flat.items()}


def learn_pool(
    model: Settings, panels: Iterable[Panel], task: Task, n_series: int, share: bool = True
) -> dict[str, xr.DataArray]:
    """The inputs that every series of a pooled run gets; lazy if the data are.

    `panels` are the chunks of one panel, in order and on one calendar. Without `share`, only the
    common moves are learned, as for a stress that keeps the fitted coefficients.
    """
    pooler = pooler_of(model)
    if n_series < 2:
        raise InputError("pooling needs a panel, and there is one series; leave it out")
    wanted = np.linspace(0, n_series - 1, min(n_series, MOST_SAMPLED) * share).round().astype(int)
    total: Any = 0
    sample, start, first = [], 0, next(panels := iter(panels))
    of_traits = _trait_pooler(model, first, task) if share else None
    names = ("y", "supplied") if of_traits is None else ("y", "supplied", "X")
    for dim, piece in _in_pieces(chain([first], panels), names):
        count, rows = piece["y"].shape
        sizes = pooler._pool_sizes(task, rows)
        outputs = {"tally": ((dim, "tally"), np.int64)}
        function = partial(_tally_series, pooler, task)
        tallies = map_series(
            function, {"y": piece["y"].drop_vars("name")}, ["_series"], outputs, sizes
        )
        total = total + tallies["tally"].sum("_series")
        here = wanted[(wanted >= start) & (wanted < start + count)] - start
        sample.append({name: array[here] for name, array in piece.items()})
        start += count
    inputs = {name: xr.concat([one[name] for one in sample], "_series") for name in sample[0]}
    results = {
        POOL_MOVES: ((dim, "pool_move"), float),
        POOL_COEFFICIENTS: (("pool_epoch", "pool_horizon", "pool_term"), float),
        "lagged": (("_series",), bool),
    }
    if of_traits is not None:
        results[POOL_TRAITS] = ("pool_trait_epoch", "pool_trait"), float
        sizes |= {"pool_trait_epoch": len(trait_epochs(rows))}
        sizes |= {"pool_trait": of_traits._count_traits(task)}
    function = partial(_share_series, pooler, of_traits, task)
    shared = map_series(function, inputs | {"total": total}, [], results, sizes)
    if shared["lagged"].chunks is None and shared["lagged"].any():
        lagged = inputs["y"]["name"].values[shared["lagged"].values]
        warn(
            f"{listing(lagged.tolist())} follow the panel a period late, as a market does that "
            "closes earlier, so they get its moves lagged. Pool only what closes at one hour.",
            DataWarning,
            code="closes_early",
            series=lagged.tolist(),
        )
    return {
        name: shared[name] for name in results if name == POOL_MOVES or (share and name != "lagged")
    }


def with_pool(model: Settings, panel: Panel, task: Task, pool: Any) -> tuple[Panel, Task]:
    """The inputs with what `pool` adds: nothing, what it learns here, or what it holds."""
    if not isinstance(pool, Mapping):
        check_choice("pool", pool, (False, True))
        count = int(np.prod([panel.y.sizes[dim] for dim in panel.batch]))
        pool = learn_pool(model, [panel], task, count) if pool else {}
    return Panel({**panel.arrays, **pool}, panel.dim), replace(task, pooled=bool(pool))
