"""The default model's own walk gives the bits of the general one."""

import numpy as np
import pytest
import xarray as xr

import fdes
from fdes._models import default_walk
from fdes._models.default import as_released
from tests.panel.test_pool import BARS
from tests.samples import panel

STALE = np.random.default_rng(0).normal(size=(400, 3))
STALE[:150, 0] = STALE[200:330, 1] = STALE[:, 2] = 0
RELEASED = list(as_released(fdes.default_model()))[2]
CASES = {
    "ragged": (panel(), None, {"alpha": [0.01, 0.05], "min_train": 300, "refit": 70}),
    "daily refits": (panel(130)[:, 0], None, {"min_train": 20, "refit": 1, "tail": "upper"}),
    "ten days": (panel(), None, {"alpha": [0.001, 0.05], "min_train": 100, "horizon": 10}),
    "as released": (panel(), RELEASED, {"min_train": 300, "refit": 70, "horizon": 3}),
    "stale": (STALE, None, {"min_train": 100, "refit": 30}),
    "pooled bars": (fdes.returns(BARS["close"]), fdes.default_model(bars=BARS), {"pool": True}),
}


@pytest.mark.parametrize("case", CASES)
def test_both_walks_agree_to_the_bit(case, monkeypatch):
    y, model, plan = CASES[case]
    monkeypatch.setattr(default_walk, "_POINTS_AT_ONCE", 2000)
    blocks, block = [], default_walk._block
    monkeypatch.setattr(default_walk, "_block", lambda *a: blocks.append(a) or block(*a))
    quick = fdes.forecast(y, model, **plan)
    assert len(blocks) > 1
    monkeypatch.setattr(default_walk, "_is_default", lambda *_: False)
    xr.testing.assert_identical(quick, fdes.forecast(y, model, **plan))
