"""Joint regression of VaR and ES by a Fissler-Ziegel loss."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fdes._errors import check_choice
from fdes._models.linear.base import LinearModel, risk_schema, with_overlap
from fdes._numerics.design import Design
from fdes._numerics.joint import COVARIANCES, fit_joint, joint_covariance
from fdes._panel.method import Params
from fdes._panel.schema import LEVELS, Schema, Variable
from fdes._panel.series import Task
from fdes._types import Array


@dataclass(frozen=True)
class JointRegression(LinearModel):
    """A linear quantile q and tail mean e that minimise one loss (Dimitriadis and Bayer 2019).

    For a return y, with ``I = 1{y <= q}`` and ``H' = G2``, the loss is the mean of

        (I - alpha) G1(q) - I G1(y) + G2(e) (e - q + I (q - y) / alpha) - H(e).

    The search is deterministic. Where H needs e < 0, the largest y is first taken off every
    value, as in R's esreg.

    Parameters
    ----------
    g1 : 1 for ``G1(z) = z``, 2 for ``G1 = 0``.
    g2 : H(z) is 1 ``-log(-z)``, 2 ``-sqrt(-z)``, 3 ``-1/z``, 4 ``log(1 + exp z)`` or 5 ``exp z``.
        Only ``g1=2`` with `g2` up to 3 gives the same answer in any units; the default is FZ0.
    covariance : "simple" takes one density and one tail variance for all rows, "heteroskedastic"
        lets both vary, and "default" also allows for a misspecified quantile.
    semimetric : regress on a curve's coordinates in this semimetric, not on its points.
    lags : how many of the series' own past values to use; 1 without X, or 30 with a semimetric.

    `params` has `coefficient` and `standard_error` over (alpha, equation, term), their
    `covariance`, and the minimised `objective`.

    >>> data = fdes.simulate.heteroskedastic_regression(2000)
    >>> fit = fdes.JointRegression().fit(data.y, data.X, alpha=0.05)
    >>> fit.params.coefficient.sel(equation="tail_mean").values.round(1)
    array([[-1.9, -0.2]])
    """

    g1: int = 2
    g2: int = 1
    _: KW_ONLY
    covariance: str = "default"
    semimetric: Any = None
    lags: int | None = None

    def _validate(self) -> None:
        super()._validate()
        check_choice("g1", self.g1, (1, 2))
        check_choice("g2", self.g2, (1, 2, 3, 4, 5))
        check_choice("covariance", self.covariance, COVARIANCES)

    def _own_schema(self, task: Task) -> Schema:
        objective = Variable(LEVELS, "mean Fissler-Ziegel loss at the minimum", None)
        return risk_schema() | Schema({"objective": objective})

    def _regress(self, design: Design, gain: Array, task: Task, previous: Params) -> Params:
        fits = [fit_joint(design, design, gain, alpha, self.g1, self.g2) for alpha in task.alpha]
        coefficient = np.array([(fit.quantile, fit.tail_mean) for fit in fits])
        if not task.inference:
            return self._risk_params(task, coefficient, None)
        covariances = [joint_covariance(fit, self.covariance) for fit in fits]
        covariance = np.array([design.restore_covariance(matrix) for matrix in covariances])
        covariance = with_overlap(covariance, gain, task)
        objective = np.array([fit.loss() for fit in fits])
        return self._risk_params(task, coefficient, covariance) | {"objective": objective}
