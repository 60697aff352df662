"""Historical simulation."""

from dataclasses import dataclass

import numpy as np

from fdes._errors import check_number
from fdes._models.kernel.weighted import as_estimates, smoothed_density
from fdes._numerics.curves import descending_order
from fdes._numerics.tails import FIELDS, weighted_risk
from fdes._panel.method import Estimates, Params
from fdes._panel.model import Model
from fdes._panel.running import MIN_OBSERVATIONS
from fdes._panel.schema import Schema, standard
from fdes._panel.series import Queries, Series, Task
from fdes._status import Failure, Status


@dataclass(frozen=True)
class Historical(Model):
    """The empirical VaR and ES of past losses. Covariates are ignored.

    Parameters
    ----------
    decay : weight a loss of age j by ``decay ** j`` (Boudoukh, Richardson and Whitelaw 1998).
        The default of 1 weights all alike.

    >>> risk = fdes.Historical().fit(np.arange(1.0, 1001.0), tail="upper").predict()
    >>> risk.VaR.item(), risk.ES.item()
    (975.0, 988.0)
    """

    decay: float = 1.0

    def _validate(self) -> None:
        check_number("decay", self.decay, 0, 1, "(]")

    def _outputs(self, task: Task) -> Schema:
        return standard(*FIELDS)

    def _learn(self, series: Series, task: Task, previous: Params | None) -> Params:
        if len(series.training_rows()) < MIN_OBSERVATIONS:
            raise Failure(Status.TOO_SHORT)
        return {}

    def _predict(self, params: Params, series: Series, task: Task, queries: Queries) -> Estimates:
        rows = series.training_rows()
        rows = rows[descending_order(series.target[rows])]
        loss, weight = series.target[rows], float(self.decay) ** (rows.max() - rows)
        points = np.empty((len(queries), 0)) if queries.losses is None else queries.losses
        risk, distribution = weighted_risk(loss, weight, task.alpha, points.flatten())
        if task.inference and points.size:
            distribution[:, 1] = smoothed_density(loss, weight / weight.sum(), points.ravel())
        return as_estimates(
            np.tile(risk, (len(queries), 1, 1)), distribution.reshape(*points.shape, 2)
        )
