"""API keys. Only their digests are stored."""

import datetime as dt
import hashlib
import secrets
from dataclasses import dataclass

from covcast_service.definitions import Scope
from covcast_service.errors import ConflictError, NotFoundError
from covcast_service.store import schema
from covcast_service.store.database import Transaction

LOCK = "keys"
_K = schema.api_keys.c


@dataclass(frozen=True)
class Key:
    name: str
    digest: str
    scope: Scope
    created_at: dt.datetime
    revoked_at: dt.datetime | None = None


def digest(secret: bytes) -> str:
    # A key is 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(secret).hexdigest()


def every(tx: Transaction) -> list[Key]:
    return [Key(*row) for row in tx.execute(schema.api_keys.select().order_by(_K.name))]


def create(tx: Transaction, name: str, scope: Scope, now: dt.datetime) -> str:
    """Return the new key's secret, which cannot be read again."""
    if any(key.name == name and not key.revoked_at for key in every(tx)):
        raise ConflictError(f"There is a key {name} already. Revoke it, or choose another name.")
    secret = f"covcast_{secrets.token_urlsafe(32)}"
    tx.execute(schema.api_keys.delete().where(_K.name == name))
    tx.execute(
        schema.api_keys.insert().values(vars(Key(name, digest(secret.encode()), scope, now)))
    )
    return secret


def revoke(tx: Transaction, name: str, now: dt.datetime) -> None:
    if name not in (known := [key.name for key in every(tx)]):
        raise NotFoundError.among("key", name, known)
    tx.execute(schema.api_keys.update().where(_K.name == name).values(revoked_at=now))
