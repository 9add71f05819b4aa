"""covcast as a skfolio covariance estimator. It needs the extra `covcast[skfolio]`."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from skfolio.moments import BaseCovariance
from sklearn.utils.validation import validate_data

from covcast._numerics.checks import listing
from covcast._panel.tables import dated
from covcast.errors import DataError
from covcast.model import RiskModel
from covcast.spec import Spec

__all__ = ["CovcastCovariance"]


class CovcastCovariance(BaseCovariance):  # type: ignore[misc]
    """The forecast average daily covariance of the `horizon` sessions after the last row of X.

    spec: as for RiskModel.
    features: a dated table, such as of VIX. Rows after the end of X are never used, so one table
        serves a whole walk-forward.

    After `fit`: `covariance_` is (n, n), and `forecast_` is the labelled Forecast.
    """

    def __init__(
        self,
        spec: str | Mapping[str, Any] | Spec = "default",
        horizon: int = 1,
        features: pd.DataFrame | None = None,
    ) -> None:
        super().__init__(nearest=False)
        self.spec, self.horizon, self.features = spec, horizon, features

    def fit(self, X: Any, y: Any = None) -> Self:  # noqa: ARG002
        values = validate_data(self, X, ensure_all_finite="allow-nan")
        dates = getattr(X, "index", None)
        if not isinstance(dates, pd.DatetimeIndex):
            if self.features is not None:
                raise DataError("Features join by date, so X must be indexed by date.")
            # Made-up dates have no seasons worth learning, but do no harm.
            dates = pd.bdate_range(end="2099-06-30", periods=len(values))
        names = [str(name) for name in getattr(X, "columns", range(values.shape[1]))]
        returns, features = pd.DataFrame(values, dates, names), self.features
        if features is not None:
            features = dated("features", features)[: dated("X", returns).index[-1]]
        model = RiskModel(self.spec, [self.horizon]).fit(returns, features)
        self.forecast_ = model.forecast(returns, features)
        if excluded := [f"{name}, as {why}" for name, why in self.forecast_.excluded.items()]:
            raise DataError(f"skfolio needs every asset, and covcast excludes {listing(excluded)}.")
        self._set_covariance(np.array(self.forecast_.covariance.loc[names, names]))
        return self
