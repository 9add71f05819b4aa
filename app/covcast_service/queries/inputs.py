"""A model's inputs, as the library takes them, at given revisions of its datasets."""

import hashlib
import json
from dataclasses import dataclass

import pandas as pd

from covcast import Calendar, DataError, Filtered, Forecast, RiskModel, Spec
from covcast_service.definitions.models import ModelDefinition
from covcast_service.errors import listing
from covcast_service.queries.freshness import with_closures
from covcast_service.settings import Settings
from covcast_service.store import datasets
from covcast_service.store.database import Transaction
from covcast_service.store.models import Model
from covcast_service.store.publications import Provenance


@dataclass(frozen=True)
class Inputs:
    returns: pd.DataFrame
    features: pd.DataFrame | None
    factors: pd.DataFrame | None
    provenance: Provenance

    def unfitted(self, definition: ModelDefinition, preset: str | None = None) -> RiskModel:
        return RiskModel(preset or spec_of(definition), calendar=self.provenance.sessions)

    def filter(self, fitted: RiskModel) -> Filtered:
        """Run these inputs through parameters that may be older than they are."""
        fitted.calendar_ = self.provenance.sessions
        names = dict.fromkeys([*self.returns.columns, *fitted.assets_])
        return fitted.filter(self.returns.reindex(columns=list(names)), self.features)

    def forecasts(self, fitted: RiskModel) -> list[Forecast]:
        filtered = self.filter(fitted)
        return [filtered.forecast(horizon) for horizon in fitted.horizons_]


def spec_of(definition: ModelDefinition) -> Spec:
    spec = definition.spec or {"preset": definition.preset or "default"}
    return Spec.of(
        spec if definition.horizons is None else spec | {"horizons": definition.horizons}
    )


def data_state(tx: Transaction, model: Model, settings: Settings) -> str:
    """Return a digest of everything that a refit depends on."""
    used = [datasets.get(tx, name) for name in model.definition.datasets]
    state = [model.created_at, [(d.revision, d.calendar) for d in used], sorted(settings.closures)]
    return hashlib.sha256(json.dumps(state, default=str).encode()).hexdigest()[:24]


def risky(table: pd.DataFrame) -> list[str]:
    """Return the series, without a risk-free rate. RF is also a bank's ticker, but not beside
    Mkt-RF, and a share's returns are often negative and its prices are not tiny.
    """
    beside_market = "MKT-RF" in map(str.upper, table.columns)

    def is_rate(values: "pd.Series[float]") -> bool:
        return beside_market or bool(values.dropna().between(0, 0.01).mean() > 0.9)

    return [name for name in table.columns if name.upper() != "RF" or not is_rate(table[name])]


def read_inputs(
    tx: Transaction,
    definition: ModelDefinition,
    settings: Settings,
    provenance: Provenance | None = None,
) -> Inputs:
    """Read the datasets as the provenance has them, or else as they are now."""
    used = {name: datasets.get(tx, name) for name in definition.datasets}
    revisions = (
        provenance.revisions if provenance else {name: d.revision for name, d in used.items()}
    )
    tables = {name: datasets.read(tx, name, revision) for name, revision in revisions.items()}
    table = tables[definition.returns]
    if table.empty:
        raise DataError(f"The dataset {definition.returns} has no data yet.")
    table = table.reindex(columns=definition.assets or risky(table)).dropna(how="all")
    if table.empty:
        raise DataError(
            f"{definition.returns} has no values of {listing(table.columns) or 'a risk'}."
        )
    if provenance is None:
        name = (
            used[definition.returns].calendar or Calendar.infer(pd.DatetimeIndex(table.index)).name
        )
        closures = list(with_closures(name, settings).closures)
        provenance = Provenance(revisions=revisions, calendar=name, closures=closures)

    def as_returns(name: str, values: pd.DataFrame) -> pd.DataFrame:
        return returns_of(values, provenance.sessions) if used[name].kind == "prices" else values

    features = factors = None
    if definition.features and not tables[definition.features].empty:
        features = tables[definition.features]
    if definition.factors:
        factors = tables[definition.factors]
        factors = as_returns(definition.factors, factors[risky(factors)])
    return Inputs(as_returns(definition.returns, table), features, factors, provenance)


def returns_table(
    tx: Transaction, name: str, revision: int | None, settings: Settings
) -> pd.DataFrame:
    """Return a dataset as a model would see it: as returns, and without a risk-free rate."""
    dataset = datasets.get(tx, name)
    if dataset.kind in ("levels", "events"):
        raise DataError(f"{name} holds {dataset.kind}, which give no returns.")
    if (table := datasets.read(tx, name, dataset.revision if revision is None else revision)).empty:
        raise DataError(f"The dataset {name} has no data yet.")
    table = table[risky(table)]
    calendar = dataset.calendar or Calendar.infer(pd.DatetimeIndex(table.index)).name
    prices = dataset.kind == "prices"
    return returns_of(table, with_closures(calendar, settings)) if prices else table


def returns_of(prices: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """Return one-session returns. A move across a missing price is unknown, and is left out."""
    if len(prices) < 2:
        raise DataError("Returns need prices on two dates at least.")
    prices = prices.where(prices > 0)
    sessions = calendar.sessions(prices.index[0], prices.index[-1])
    prices = prices.reindex(prices.index.union(sessions))
    # A few series' prices on a holiday must not cost the others their next return.
    stray = ~prices.index.isin(sessions) & (2 * prices.count(axis=1) < prices.count(axis=1).shift())
    prices = prices[~stray]
    return (prices / prices.shift() - 1).iloc[1:]
