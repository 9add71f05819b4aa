"""The simple model that others are measured against."""

from covcast._numerics.checks import check_count
from covcast.spec import Spec
from covcast.whiteners.ewma import EWMAWhitener
from covcast.whiteners.factor import FactorWhitener

_HALF_LIFE = 63
# With more series than this, an EWMA of that half-life is mostly noise, and then singular.
_MOST_SERIES = 50


def baseline(series: int) -> Spec:
    """Return a plain, cheap spec to compare a model of that many series with.

    Up to 50 series it is an exponentially weighted moving average (EWMA) with a half-life of 63
    sessions, named "ewma". Above that it is "factor-ewma": the same average of the principal
    components, plus each series' specific variance. Neither uses features.

    >>> cc.baseline(30).name, cc.baseline(3000).name
    ('ewma', 'factor-ewma')
    >>> run = cc.walk_forward(cc.RiskModel(cc.baseline(returns.shape[1])), returns)
    """
    check_count("series", series)
    if series <= _MOST_SERIES:
        return Spec([EWMAWhitener(_HALF_LIFE)], window=1000, name="ewma")
    return Spec([FactorWhitener([EWMAWhitener(_HALF_LIFE)])], window=1000, name="factor-ewma")
