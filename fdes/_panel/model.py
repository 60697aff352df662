"""The base of every model, and the entry to the shared layer."""

from typing import Any

from fdes._errors import InputError
from fdes._panel.curve_response import as_curves
from fdes._panel.fit import Fit
from fdes._panel.method import Method
from fdes._settings import Custom


class Model(Method):
    """A method that users can fit."""

    def fit(
        self,
        y: Any,
        X: Any = None,
        *,
        alpha: Any = 0.025,
        tail: str = "lower",
        horizon: int = 1,
        pool: bool = False,
        dim: str = "time",
        curve: str | None = None,
        next_date: Any = None,
    ) -> Fit:
        """Fit each series of `y`, on its own unless `pool` is set.

        Parameters
        ----------
        y : returns or losses, as xarray, pandas or NumPy. Dimensions besides `dim` are a panel.
        X : covariates; row t holds what was known before ``y[t]``. A Dataset may hold one curve
            and any scalars. Omitted, a model that needs covariates uses each series' own history.
        alpha : one tail probability in (0, 0.5], or several.
        tail : "lower" if `y` is a return, "upper" if it is a loss.
        horizon : estimate the risk of the sum of this many periods' losses.
        pool : let a `PathVolatility` learn from the panel's common moves, with shared coefficients.
        dim : the dimension of the observations.
        curve : the response is a curve along this dimension, or along the columns of a table.
            Estimates then have `VaR_envelope`, which the whole curve stays within with
            probability 1 - alpha. An FDataGrid as `y` needs no name.
        next_date : the day on which the next period ends: a date, a date for each series by name,
            or an exchange's code such as "XNYS". By default each series' weekly pattern gives it.

        >>> fit = fdes.Historical().fit(np.arange(1.0, 1001.0), tail="upper")
        >>> fit.predict().ES.values
        array([988.])
        """
        y = as_curves(y, X, curve, dim)
        asked = alpha, tail, dim, horizon, pool, next_date
        return self._fit_class()._estimate(self, y, X, *asked)._review()

    def _fit_class(self) -> type[Fit]:
        return self._tags.fit_class or Fit


def check_model(name: str, value: Any) -> None:
    if isinstance(value, Custom):
        raise value.refusal()
    if not isinstance(value, Model):
        got = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise InputError(f"{name} must be a model, such as fdes.Historical(); got {got}")
