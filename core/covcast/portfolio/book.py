"""A portfolio under one forecast: its risk, where that comes from, and what a stress would cost."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from covcast._numerics.arrays import Array
from covcast._numerics.checks import listing
from covcast.errors import DataError
from covcast.forecast import Forecast, Scale
from covcast.portfolio.events import event_volatilities
from covcast.portfolio.factors import SPECIFIC, NamedFactors, variance_shares
from covcast.portfolio.holdings import Holdings, Numbers, Proxy, numbers
from covcast.portfolio.positions import explain_unknown, match
from covcast.portfolio.results import FactorAttribution, Groups, Stress, sum_by_group
from covcast.portfolio.stress import Moves, replayed, shocked
from covcast.risk import PortfolioRisk, portfolio_risk


class Portfolio:
    """Holdings, matched by name to the assets of a forecast.

    Every figure is a share of the portfolio's size; multiply it by `size` for money. Over several
    sessions, pass `forecast.cumulative`.

    Parameters
    ----------
    forecast : a `Forecast`.
    holdings : `Holdings`, or weights by name.
    proxies : for each name that the forecast lacks, an asset or a basket such as {"SPY": 1.5}
        that it is taken to move with. They add to the holdings' own.

    >>> forecast = cc.RiskModel("ewma").fit(returns).forecast(returns)
    >>> portfolio = cc.Portfolio(forecast, {"A": 0.5, "B": 0.3, "NEW": 0.2}, {"NEW": "C"})
    >>> by_desk = portfolio.by_group({"A": "Rates", "B": "Rates", "NEW": "Credit"})
    >>> bool(np.isclose(by_desk.sum(), portfolio.risk().volatility))
    True
    >>> portfolio.stress({"A": -0.1}).pnl < -0.05
    True
    """

    def __init__(
        self,
        forecast: Forecast,
        holdings: "Holdings | Numbers",
        proxies: Mapping[str, Proxy] | None = None,
    ) -> None:
        held = holdings if isinstance(holdings, Holdings) else Holdings(holdings)
        self.forecast = forecast
        self.holdings = replace(held, proxies={**held.proxies, **proxies}) if proxies else held
        weights = self.holdings.weights
        self._positions = match(forecast, list(weights), self.holdings.proxies)
        self._weights = np.array(list(weights.values()))
        self._on_assets = self._positions.on_assets(self._weights)
        self._index = pd.Index(self._positions.names)
        if self.proxies:
            numbers("the weights that the proxies give", self._held)

    @property
    def size(self) -> float | None:
        """The money that a weight of 1 stands for, if it is known."""
        return self.holdings.size

    @property
    def weights(self) -> "pd.Series[float]":
        return self._by_position(self._weights.copy())

    @property
    def asset_weights(self) -> "pd.Series[float]":
        """The weights on the forecast's assets, with each proxy in its position's place."""
        return pd.Series(self._held)

    @property
    def proxies(self) -> dict[str, dict[str, float]]:
        """The basket that stands in for each position that the forecast lacks."""
        return self._positions.proxies

    @property
    def warnings(self) -> list[str]:
        """What the figures assume about these holdings."""
        notes = []
        if self.holdings.is_sized_by_gross:
            notes.append(
                "The holdings have little or no net value, so shares are of their gross value, "
                f"{self.size:,.0f}. State the portfolio's value to change that."
            )
        if self.proxies:
            volatility, gradient = self._gradient
            proxied = [name in self.proxies for name in self._positions.names]
            share = (self._weights * gradient)[proxied].sum() / (volatility or 1.0)
            notes.append(
                f"{share:.1%} of the risk rests on proxies, for {listing(self.proxies, 10)}. A "
                "position is taken to move exactly with its proxy, so its own news is not counted "
                "and a hedge with the proxy looks perfect."
            )
        return notes

    def risk(
        self,
        benchmark: "Numbers | None" = None,
        *,
        level: float = 0.99,
        scale: Scale = "daily",
        shocks: pd.DataFrame | None = None,
    ) -> PortfolioRisk:
        """Return what `portfolio_risk` does, with a contribution for each position."""
        if benchmark is not None:
            against = numbers("benchmark", benchmark)
            benchmark = Portfolio(self.forecast, against, self.holdings.proxies)._held
        risk = portfolio_risk(
            self.forecast, self._held, benchmark, level=level, scale=scale, shocks=shocks
        )
        warnings = [*risk.warnings, *self.warnings]
        return replace(risk, contributions=self.contributions(scale), warnings=warnings)

    def volatilities(self, scale: Scale = "daily") -> "pd.Series[float]":
        """Return each position's own volatility, whatever its weight."""
        form, loadings = self.forecast._form, self._positions.loadings
        variances = self._positions.of_assets(form.variances)
        proxied = np.flatnonzero([name in self.proxies for name in self._positions.names])
        baskets = loadings[proxied].toarray()
        variances[proxied] = (form.times(baskets) * baskets).sum(axis=1)
        return self._by_position(np.sqrt(variances * self.forecast.periods(scale)))

    def marginal(self, scale: Scale = "daily") -> "pd.Series[float]":
        """Return the change in volatility per unit of weight added to each position, from cash."""
        return self._by_position(self._gradient[1] * self.forecast.periods(scale) ** 0.5)

    def contributions(self, scale: Scale = "daily") -> "pd.Series[float]":
        """Return each position's weight times its marginal risk. They sum to the volatility."""
        return self.marginal(scale) * self._weights

    def by_group(self, groups: Groups, scale: Scale = "daily") -> "pd.Series[float]":
        """Return the contribution of each group, given each position's group by name."""
        return sum_by_group(self.contributions(scale), groups)

    def by_factor(self, factors: NamedFactors, scale: Scale = "daily") -> FactorAttribution:
        """Return the exposures to the factors that `named_factors` gave, and the risk from each."""
        root = self.forecast.periods(scale) ** 0.5
        shares = variance_shares(factors, self.forecast, self._on_assets)
        variances = np.diagonal(factors.covariance(self.forecast).to_numpy())
        return FactorAttribution(
            pd.Series(self._on_assets @ factors.exposures.to_numpy(), factors.names),
            pd.Series(shares * self._gradient[0] * root, [*factors.names, SPECIFIC]),
            pd.Series(np.sqrt(variances) * root, factors.names),
        )

    def events(self) -> pd.DataFrame:
        """Return the calendar's events inside the forecast's window that move the portfolio.

        Beside each one's date, kind and series (blank for all), `volatility` is the standard
        deviation of the return that the event alone adds.
        """
        return event_volatilities(self.forecast, self._on_assets)

    def after(self, trade: Numbers) -> "Portfolio":
        """Return the portfolio after a trade in the holdings' own units, paid from cash."""
        return Portfolio(self.forecast, self.holdings.after(trade))

    def stress(self, shocks: Numbers, factors: NamedFactors | None = None) -> Stress:
        """Give some assets or factors these returns, and the rest their conditional mean.

        For a stress under a VIX scenario, make the portfolio with that scenario's forecast.
        """
        given = numbers("shocks", shocks)
        named = [] if factors is None else factors.names
        known = {*self.forecast.assets, *named}
        if unknown := [name for name in given if name not in known and name not in self.proxies]:
            hint = f"The factors are {listing(named)}." if named else "No factors were given."
            raise DataError(f"{explain_unknown(self.forecast, unknown, named)} {hint}")
        if not given:
            raise DataError("No asset or factor is shocked.")
        spread = {name: move for name, move in given.items() if name in known}
        own = {name: move for name, move in given.items() if name not in known}
        still = Moves(np.zeros((1, len(self.forecast.assets))))
        return self._outcome(shocked(self.forecast, spread, factors) if spread else still, own)

    def replay(
        self, returns: pd.DataFrame, start: object, end: object, factors: NamedFactors | None = None
    ) -> Stress:
        """Hold today's positions through the returns dated `start` to `end`, both included.

        A series that did not yet exist moves by its conditional mean, given the others. With
        `factors`, the period may lie before all of them.
        """
        return self._outcome(replayed(self.forecast, returns, start, end, factors), {})

    @cached_property
    def _held(self) -> dict[str, float]:
        used = np.unique(self._positions.loadings.indices).tolist()
        assets, weights = self.forecast.assets, self._on_assets.tolist()
        return {assets[j]: weights[j] for j in used}

    @cached_property
    def _gradient(self) -> tuple[float, Array]:
        """The daily volatility, and its derivative by each position's weight."""
        pull = self.forecast._form.times(self._on_assets)
        volatility = float(np.sqrt(np.abs(pull @ self._on_assets)))
        return volatility, self._positions.of_assets(pull) * (1 / volatility if volatility else 0)

    def _by_position(self, values: Array) -> "pd.Series[float]":
        return pd.Series(values, self._index)

    def _outcome(self, moves: Moves, own: Mapping[str, float]) -> Stress:
        """`own` has the shocks to positions with proxies, which move nothing else."""
        paths = _compounded(self._positions.of_assets(moves.steps.T).T)
        held = self._by_position(paths[-1].copy())
        held.update(pd.Series(own, dtype=float))
        every = pd.Series(_compounded(moves.steps)[-1], self.forecast.assets)
        every = pd.concat([every, held[list(self.proxies)]]) if self.proxies else every
        warnings = [*moves.warnings, *self.warnings]
        if own:
            warnings.append(f"The shock to {listing(own)}, which has a proxy, moves nothing else.")
        if len(ruined := every.index[every < -1]):
            warnings.append(
                f"The move of {listing(ruined, 10)} is below -100%. Shocks are decimal: -0.1 is a "
                "fall of 10%."
            )
        if implied := [name for name in self._held if name in moves.implied]:
            warnings.append(
                f"Returns are implied for {listing(implied, 10)}, which had none for some of the "
                "period. Implied returns leave out a series' own news."
            )
        pnl = held * self._weights
        path = None if moves.dates is None else pd.Series(paths @ self._weights, moves.dates)
        return Stress(
            float(pnl.sum()),
            pnl,
            every,
            moves.factors,
            moves.distance,
            path,
            moves.implied,
            warnings,
        )


def _compounded(steps: Array) -> Array:
    """Return the move so far after each step. A single step comes back to the last digit."""
    return steps if len(steps) == 1 else np.cumprod(1 + steps, axis=0) - 1
