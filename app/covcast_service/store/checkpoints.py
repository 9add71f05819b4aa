"""What risk, scenarios and the next day's update need beside a publication's forecasts.

A checkpoint is far larger than the forecasts, and can be computed again, so a model keeps those
of its last two live publications only. The older one serves replicas that have yet to catch up.
"""

import io
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sqlalchemy as sa

from covcast import DataError
from covcast_service.store import schema
from covcast_service.store.database import Transaction
from covcast_service.store.publications import Publication

_C = schema.checkpoints.c


@dataclass(frozen=True)
class Checkpoint:
    """`filtered` is Filtered.to_bytes, and `inputs` a digest of the data that it has seen.

    `shocks` has, for each horizon, the table of Filtered.shocks or the reason why there is none.
    """

    filtered: bytes
    inputs: str
    shocks: Mapping[int, pd.DataFrame | str]


def add(tx: Transaction, publication: Publication, checkpoint: Checkpoint) -> None:
    _make_room(tx, publication)
    parts = {"filtered": checkpoint.filtered, "inputs": checkpoint.inputs.encode()}
    parts |= {f"shocks {horizon}": _pack(table) for horizon, table in checkpoint.shocks.items()}
    owner = {"model": publication.model, "publication": publication.number}
    for part, content in parts.items():
        tx.execute(schema.checkpoints.insert(), owner | {"part": part, "content": content})


def copy(tx: Transaction, source: Publication, target: Publication) -> None:
    """Give a publication the checkpoint of the one before it, whose numbers are the same."""
    _make_room(tx, target)
    parts = sa.select(_C.model, sa.literal(target.number), _C.part, _C.content)
    parts = parts.where(_C.model == source.model, _C.publication == source.number)
    tx.execute(schema.checkpoints.insert().from_select(list(_C), parts))


def inputs(tx: Transaction, publication: Publication) -> str | None:
    """Return the digest of the inputs, or None if the publication has no checkpoint."""
    content = _part(tx, publication, "inputs")
    return None if content is None else content.decode()


def filtered(tx: Transaction, publication: Publication) -> bytes | None:
    return _part(tx, publication, "filtered")


def shocks(tx: Transaction, publication: Publication, horizon: int) -> pd.DataFrame | None:
    """Return the shocks if they are kept. If there could be none, raise the reason."""
    if (content := _part(tx, publication, f"shocks {horizon}")) is None:
        return None
    with np.load(io.BytesIO(content), allow_pickle=False) as parts:
        if "reason" in parts:
            raise DataError(str(parts["reason"]))
        dates = pd.DatetimeIndex(parts["dates"], name="date")
        return pd.DataFrame(parts["values"], dates, parts["series"].tolist())


def _make_room(tx: Transaction, publication: Publication) -> None:
    own = _C.model == publication.model
    before = sa.select(sa.func.max(_C.publication)).where(own, _C.publication < publication.number)
    tx.execute(schema.checkpoints.delete().where(own, _C.publication != (tx.scalar(before) or 0)))


def _pack(table: pd.DataFrame | str) -> bytes:
    buffer = io.BytesIO()
    if isinstance(table, str):
        np.savez(buffer, reason=table)
    else:
        series = np.array(table.columns, dtype=str)
        np.savez(buffer, values=table.to_numpy(), dates=table.index.to_numpy(), series=series)
    return buffer.getvalue()


def _part(tx: Transaction, publication: Publication, part: str) -> bytes | None:
    owned = (_C.model == publication.model) & (_C.publication == publication.number)
    content = tx.scalar(sa.select(_C.content).where(owned, _C.part == part))
    return None if content is None else bytes(content)
