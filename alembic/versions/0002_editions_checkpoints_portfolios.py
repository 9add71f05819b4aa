"""Editions of models, fields of series, checkpoints, heartbeats, retries and portfolios."""

import datetime as dt
import io
import json
from collections import defaultdict
from itertools import groupby

import numpy as np
import sqlalchemy as sa
from alembic import op

revision, down_revision = "0002", "0001"


def upgrade() -> None:
    _add_columns()
    _add_tables()
    _add_portfolio_tables()
    op.execute(
        "INSERT INTO editions (model, number, created_at, definition) "
        "SELECT name, 1, created_at, definition FROM models"
    )
    op.execute("UPDATE revisions SET feed = ''")
    # Nothing was retried before, so what an outage stopped gets another chance.
    op.execute("UPDATE jobs SET retry_at = finished_at WHERE status = 'failed' AND kind = 'refit'")
    metadata = sa.MetaData()
    metadata.reflect(tx := op.get_bind())
    _find_revised(tx, metadata.tables)
    _find_lags(tx, metadata.tables)


def _required(name, kind):
    return sa.Column(name, kind, nullable=False)


def _counted(name, start):
    return sa.Column(name, sa.Integer(), nullable=False, server_default=str(start))


def _owner(name):
    key = sa.ForeignKey(f"{name}s.name", ondelete="CASCADE")
    return sa.Column(name, sa.Text(), key, primary_key=True)


def _key(name, kind):
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _add_columns():
    added = {
        "datasets": [sa.Column("value_field", sa.Text())],
        "revisions": [
            _counted("field_cells", 0),
            sa.Column("feed", sa.Text()),
            sa.Column("revised", sa.JSON()),
            sa.Column("splits", sa.JSON()),
        ],
        "series": [sa.Column("field", sa.Text(), nullable=False, server_default="")],
        "models": [_counted("edition", 1), sa.Column("first_lag", sa.Integer())],
        "versions": [_counted("edition", 1), sa.Column("current_until", sa.DateTime())],
        "publications": [
            sa.Column("returns_through", sa.Date()),
            _counted("returns_lag", 0),
            sa.Column("interim", sa.Boolean(), nullable=False, server_default=sa.false()),
        ],
        "jobs": [_counted("failures", 0), sa.Column("retry_at", sa.DateTime())],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)


def _add_tables():
    op.create_table(
        "editions",
        _owner("model"),
        _key("number", sa.Integer()),
        _required("created_at", sa.DateTime()),
        _required("definition", sa.JSON()),
    )
    op.create_table(
        "checkpoints",
        _key("model", sa.Text()),
        _key("publication", sa.Integer()),
        _key("part", sa.Text()),
        _required("content", sa.LargeBinary()),
        sa.ForeignKeyConstraint(
            ["model", "publication"],
            ["publications.model", "publications.number"],
            ondelete="CASCADE",
        ),
    )
    op.create_table("alerts", _owner("model"), _required("since", sa.Date()))
    op.create_table("workers", _key("id", sa.Text()), _required("beat_at", sa.DateTime()))


def _add_portfolio_tables():
    op.create_table(
        "portfolios",
        _key("name", sa.Text()),
        _required("model", sa.Text()),
        _required("created_at", sa.DateTime()),
        _required("definition", sa.JSON()),
        _required("changes", sa.Integer()),
        sa.Column("standing", sa.JSON()),
    )
    op.create_table(
        "holdings",
        _owner("portfolio"),
        _key("number", sa.Integer()),
        _required("date", sa.Date()),
        _required("created_at", sa.DateTime()),
        _required("content", sa.JSON()),
    )
    op.create_table(
        "risk_records",
        _owner("portfolio"),
        _key("number", sa.Integer()),
        _required("as_of", sa.Date()),
        _required("recorded_at", sa.DateTime()),
        _required("publication", sa.Integer()),
        _required("holdings", sa.Integer()),
        _required("figures", sa.JSON()),
        _required("amounts", sa.LargeBinary()),
    )
    op.create_index("risk_records_as_of", "risk_records", ["portfolio", "as_of"])
    op.create_table(
        "exports",
        _owner("model"),
        _key("folder", sa.Text()),
        _required("options", sa.JSON()),
        sa.Column("publication", sa.Integer()),
        sa.Column("error", sa.Text()),
    )


def _find_revised(tx, tables):
    """Record, for each revision, the earliest date of each series that it changed or removed."""
    revisions, series, cells = (tables[t].c for t in ("revisions", "series", "observations"))
    rewritten = sa.select(revisions.dataset).where(revisions.changed + revisions.removed > 0)
    for dataset in tx.scalars(rewritten.distinct()).all():
        named = sa.select(series.position, series.name).where(series.dataset == dataset)
        names, revised = dict(tx.execute(named).all()), defaultdict(dict)
        writes = sa.select(cells.date, cells.revision, cells.positions, cells.cells)
        writes = writes.where(cells.dataset == dataset).order_by(cells.date, cells.revision)
        for date, rows in groupby(tx.execute(writes).all(), lambda row: row.date):
            filled = np.zeros(len(names), bool)
            for row in rows:
                positions = np.frombuffer(row.positions, "<i4")
                for position in positions[filled[positions]].tolist():
                    revised[row.revision].setdefault(names[position], date.isoformat())
                filled[positions] = ~np.isnan(np.frombuffer(row.cells, "<f8"))
        for number, dates in revised.items():
            update = tables["revisions"].update().values(revised=dates)
            tx.execute(update.where(revisions.dataset == dataset, revisions.number == number))


def _find_lags(tx, tables):
    """Copy each publication's last date of returns out of its forecast, and take their
    lag as allowed, so that past answers stay as they were.
    """
    models, published, forecasts = (tables[t] for t in ("models", "publications", "forecasts"))
    first_lags = {}
    for row in tx.execute(published.select().order_by(published.c.number)).all():
        owned = (forecasts.c.model == row.model) & (forecasts.c.publication == row.number)
        content = tx.scalar(sa.select(forecasts.c.content).where(owned).limit(1))
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            state = dict(json.loads(archive["document"].tobytes())["state"]["value"])
        through = dt.date.fromisoformat(state["returns_through"]["value"])
        # Holidays are counted too, which errs towards how the model behaved before.
        week = "1111111" if row.recipe["calendar"] == "24/7" else "1111100"
        lag = int(np.busday_count(through, row.as_of, week))
        if row.origin != "backfill":
            first_lags.setdefault(row.model, lag)
        same = (published.c.model == row.model) & (published.c.number == row.number)
        update = published.update().where(same)
        tx.execute(update.values(returns_through=through, returns_lag=lag))
    for name, lag in first_lags.items():
        tx.execute(models.update().where(models.c.name == name).values(first_lag=lag))
