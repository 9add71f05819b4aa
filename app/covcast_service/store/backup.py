"""A backup is a SQLite file with the same schema, whichever database it came from."""

import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from covcast import DataError
from covcast_service.errors import ConflictError
from covcast_service.store.database import Database, Transaction
from covcast_service.store.schema import metadata

_ROWS_AT_ONCE = 200


def back_up(database: Database, path: Path) -> None:
    """Copy one consistent state, while the service runs. The file appears only once it is whole."""
    if path.exists():
        raise ConflictError(f"{path} exists already; choose another name.")
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        partial = Path(folder, "backup.db")
        copy = Database(f"sqlite:///{partial}")
        with closing(copy), database.reading() as source, copy.writing("schema") as target:
            _copy(source, target)
        partial.chmod(0o600)
        partial.rename(path)


def restore(database: Database, path: Path) -> None:
    """Fill an empty database. An older backup is migrated in a copy, and is left as it is."""
    with path.open("rb") as file:
        if file.read(15) != b"SQLite format 3":
            raise DataError(f"{path} is not a covcast backup.")
    with tempfile.TemporaryDirectory() as folder:
        backup = Database(f"sqlite:///{shutil.copyfile(path, Path(folder, 'backup.db'))}")
        with closing(backup), backup.reading() as source, database.writing("schema") as target:
            if not _has_rows(source):
                raise DataError(f"{path} holds no covcast data.")
            if _has_rows(target):
                raise ConflictError(f"The database {database} is not empty; restore to a new one.")
            _copy(source, target)


def _has_rows(tx: Transaction) -> bool:
    return any(tx.scalar(sa.select(1).select_from(t).limit(1)) for t in metadata.sorted_tables)


def _copy(source: Transaction, target: Transaction) -> None:
    for table in metadata.sorted_tables:
        rows = source.execute(table.select().execution_options(yield_per=_ROWS_AT_ONCE))
        for batch in rows.partitions():
            target.execute(table.insert(), [row._asdict() for row in batch])
