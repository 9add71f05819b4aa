"""Commands for keys and for the database."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from covcast_service.cli.common import date_option, open_service, show, warn
from covcast_service.cli.data import list_datasets, list_sources
from covcast_service.cli.models import list_models
from covcast_service.definitions import Scope, check_name

app = typer.Typer()
key_app = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)
app.add_typer(key_app, name="key")


@app.command()
def status() -> None:
    """Show the models, the datasets and the sources, with any failures."""
    for listing in (list_models, list_datasets, list_sources):
        listing()
        print()


@app.command()
def migrate() -> None:
    """Bring the database's schema up to date. Every command does this when it first connects."""
    (database := open_service().database).migrate()
    print(f"The database {database} is up to date.")


@app.command()
def backup(file: Path) -> None:
    """Copy the whole store to a new file, while the service runs."""
    from covcast_service.store import backup as backups

    backups.back_up(open_service().database, file)
    print(f"The backup is in {file}.")


@app.command()
def restore(file: Path) -> None:
    """Fill an empty database, SQLite or PostgreSQL, from a backup."""
    from covcast_service.store import backup as backups

    backups.restore(database := open_service().database, file)
    print(f"The database {database} is restored.")


@app.command()
def prune(
    keep_days: Annotated[
        int, typer.Option(min=0, max=100_000, help="Keep the parameters of versions this new.")
    ] = 400,
    forecasts_before: Annotated[
        dt.date | None, date_option("Also delete forecasts before it.")
    ] = None,
) -> None:
    """Drop old versions' parameters. Published forecasts stay, unless you name a date."""
    from covcast_service.commands import pruning

    versions, published = pruning.prune(open_service(), keep_days, forecasts_before)
    print(f"The parameters of {versions:,} versions and {published:,} publications are deleted.")


@key_app.command()
def create(
    name: str, scope: Annotated[Scope, typer.Option(help="A write key also reads.")] = "read"
) -> None:
    """Print a new key, once. From the first key on, every request needs one."""
    from covcast_service.store import keys

    service = open_service()
    with service.database.writing(keys.LOCK) as tx:
        secret = keys.create(tx, check_name(name), scope, service.now())
    print(secret)
    warn([f"This {scope} key is stored hashed, and cannot be shown again."])


@key_app.command("list")
def list_keys() -> None:
    """List the keys."""
    from covcast_service.store import keys

    with open_service().database.reading() as tx:
        rows = [[key.name, key.scope, key.created_at, key.revoked_at] for key in keys.every(tx)]
    show(["key", "scope", "made", "revoked"], rows, range(4))


@key_app.command()
def revoke(name: str) -> None:
    """Revoke a key. Every server refuses it within a second."""
    from covcast_service.store import keys

    service = open_service()
    with service.database.writing(keys.LOCK) as tx:
        keys.revoke(tx, name, service.now())
    print(f"The key {name} is revoked.")
