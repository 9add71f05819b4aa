"""The tables. Only Alembic creates them; a test keeps the two in step.

Every key is a name or a number counted under a lock, so a copy needs no sequences.
"""

import datetime as dt
from typing import Any

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Date,
    DateTime,
    Dialect,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
)

HEAD = "0001"
LARGEST_NUMBER = 2**31 - 1
metadata = MetaData()


class Moment(TypeDecorator[dt.datetime]):
    """A time in UTC. SQLite keeps no zones, so none is stored."""

    impl, cache_ok = DateTime, True

    def process_bind_param(self, value: dt.datetime | None, _: Dialect) -> dt.datetime | None:
        return value and value.astimezone(dt.UTC).replace(tzinfo=None)

    def process_result_value(self, value: Any, _: Dialect) -> dt.datetime | None:
        return None if value is None else value.replace(tzinfo=dt.UTC)


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _owner(name: str) -> Column[str]:
    return Column(name, Text, ForeignKey(f"{name}s.name", ondelete="CASCADE"), primary_key=True)


def _number(name: str) -> Column[int]:
    return Column(name, Integer, primary_key=True, autoincrement=False)


datasets = Table(
    "datasets",
    metadata,
    Column("name", Text, primary_key=True),
    _required("kind", Text),
    Column("units", Text),
    Column("calendar", Text),
    _required("revision", Integer),
    Column("first_date", Date),
    Column("last_date", Date),
)
revisions = Table(
    "revisions",
    metadata,
    _owner("dataset"),
    _number("number"),
    _required("created_at", Moment),
    _required("source", Text),
    _required("added", Integer),
    _required("changed", Integer),
    _required("removed", Integer),
    # The positions of the series that the dataset has, if this revision changes them.
    Column("series", JSON(none_as_null=True)),
)
series = Table("series", metadata, _owner("dataset"), _number("position"), _required("name", Text))
# The cells of one date that one revision changed: little-endian int32 positions and float64
# values, where NaN removes a cell.
observations = Table(
    "observations",
    metadata,
    _owner("dataset"),
    Column("date", Date, primary_key=True),
    _number("revision"),
    _required("positions", LargeBinary),
    _required("cells", LargeBinary),
)

models = Table(
    "models",
    metadata,
    Column("name", Text, primary_key=True),
    _required("created_at", Moment),
    _required("definition", JSON),
    Column("live_version", Integer),
    Column("live_publication", Integer),
    _required("held", Boolean),
)
versions = Table(
    "versions",
    metadata,
    _owner("model"),
    _number("version"),
    _required("created_at", Moment),
    _required("state", Text),
    _required("revisions", JSON),
    _required("report", JSON),
    _required("package_version", Text),
    Column("rejection", Text),
    # RiskModel.to_bytes, or null once pruned.
    Column("parameters", LargeBinary),
    Index("versions_state", "model", "state", unique=True),
)
pointer_moves = Table(
    "pointer_moves",
    metadata,
    _owner("model"),
    _number("number"),
    _required("moved_at", Moment),
    _required("version", Integer),
    _required("reason", Text),
)
publications = Table(
    "publications",
    metadata,
    _owner("model"),
    _number("number"),
    _required("as_of", Date),
    _required("origin", Text),
    Column("version", Integer),
    _required("published_at", Moment),
    _required("stale_sessions", Integer),
    _required("horizons", JSON),
    _required("recipe", JSON),
    Index("publications_as_of", "model", "as_of"),
)
# Forecast.to_bytes.
forecasts = Table(
    "forecasts",
    metadata,
    Column("model", Text, primary_key=True),
    _number("publication"),
    _number("horizon"),
    _required("content", LargeBinary),
    ForeignKeyConstraint(
        ["model", "publication"], ["publications.model", "publications.number"], ondelete="CASCADE"
    ),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    _required("key", Text),
    _required("kind", Text),
    _required("subject", Text),
    _required("status", Text),
    _required("attempts", Integer),
    _required("queued_at", Moment),
    Column("finished_at", Moment),
    Column("lease_until", Moment),
    Column("message", Text),
    Column("version", Integer),
    Index("jobs_key", "key", unique=True),
    Index("jobs_status", "status"),
    Index("jobs_subject", "kind", "subject", "queued_at"),
)
sources = Table(
    "sources",
    metadata,
    Column("name", Text, primary_key=True),
    _required("definition", JSON),
    _required("memory", JSON),
    Column("checked_at", Moment),
    Column("succeeded_at", Moment),
    Column("error", Text),
)
api_keys = Table(
    "api_keys",
    metadata,
    Column("name", Text, primary_key=True),
    _required("digest", Text),
    _required("scope", Text),
    _required("created_at", Moment),
    Column("revoked_at", Moment),
)
