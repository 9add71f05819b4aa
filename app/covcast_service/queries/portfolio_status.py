"""The state of the saved portfolios and of the exports, as operators see it."""

import datetime as dt
import hashlib
from dataclasses import dataclass

from covcast_service.definitions.portfolios import PortfolioDefinition
from covcast_service.queries.portfolios import LimitCheck, check_limit
from covcast_service.store import exports, models, portfolios
from covcast_service.store.database import Transaction
from covcast_service.store.portfolios import Measurement, Saved, Standing


@dataclass(frozen=True)
class PortfolioStatus:
    """`risk` is that of the latest holdings under the forecast `as_of`, as last checked.

    `check_due` is whether the live forecast or the portfolio has changed since then.
    """

    name: str
    model: str
    holdings_date: dt.date | None
    as_of: dt.date | None
    risk: Measurement | None
    limit: LimitCheck | None
    check_due: bool
    warnings: list[str]


@dataclass(frozen=True)
class PortfolioDetails(PortfolioStatus):
    definition: PortfolioDefinition
    holdings_dates: list[dt.date]


def state_of(tx: Transaction, saved: Saved) -> str:
    """Return a digest of everything that a portfolio's records and standing depend on."""
    model = models.find(tx, saved.definition.model)
    published = model and (
        model.created_at,
        model.live_publication,
        portfolios.newest(tx, model.name),
    )
    return hashlib.sha256(repr((saved.changes, published)).encode()).hexdigest()[:16]


def of_portfolios(tx: Transaction) -> list[PortfolioStatus]:
    return [of_portfolio(tx, saved) for saved in portfolios.every(tx)]


def of_portfolio(tx: Transaction, saved: Saved) -> PortfolioStatus:
    name, definition = saved.name, saved.definition
    standing = saved.standing or Standing(state="", error="Its risk has not been measured yet.")
    risk, error, entries = standing.measurement, standing.error, portfolios.entries(tx, name)
    if models.find(tx, definition.model) is None:
        risk, error = None, f"There is no model {definition.model!r}."
    limit = check_limit(name, definition.limit, risk, error) if definition.limit else None
    warnings = [f"The portfolio {name} has no risk. {error}"] if error else []
    return PortfolioStatus(
        name,
        definition.model,
        entries[-1].date if entries else None,
        standing.as_of,
        risk,
        limit,
        standing.state != state_of(tx, saved),
        [limit.message] if limit and limit.verdict != "within" else warnings,
    )


def details(tx: Transaction, name: str) -> PortfolioDetails:
    saved, dates = portfolios.get(tx, name), [e.date for e in portfolios.entries(tx, name)]
    status = vars(of_portfolio(tx, saved))
    return PortfolioDetails(**status, definition=saved.definition, holdings_dates=dates)


def export_warnings(tx: Transaction, model: str) -> list[str]:
    """Say why each of a model's folders is not up to date."""
    return [f"The export failed. {each.error}" for each in exports.every(tx, model) if each.error]
