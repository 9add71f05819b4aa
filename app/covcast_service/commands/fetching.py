"""Sources: URLs and watched folders. A failure leaves the last good data in place."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from covcast import CovcastError, DataError, SpecError
from covcast_service.commands import loading
from covcast_service.commands.loading import Loaded
from covcast_service.commands.refit import Outcome
from covcast_service.definitions.sources import Source
from covcast_service.ingest.download import download, is_url, redacted
from covcast_service.ingest.reader import File, parse, read_file
from covcast_service.service import Service
from covcast_service.store import queue, sources
from covcast_service.store.sources import SourceState

# A file younger than this may still be being written.
SETTLING_SECONDS = 2.0
_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".swp", ".filepart")


def add(service: Service, source: Source) -> None:
    """Add the source, or change the one of that name."""
    if not is_url(source.location):
        if not (folder := Path(source.location).expanduser().resolve()).is_dir():
            raise SpecError(f"{redacted(source.location)} is neither an http(s) URL nor a folder.")
        source = source.model_copy(update={"location": str(folder)})
    if source.fallback is not None and not is_url(source.fallback):
        raise SpecError("A fallback must be an http(s) URL.")
    try:
        urlsplit(source.location), urlsplit(source.fallback or "")
    except ValueError as error:
        raise SpecError(f"The URL of {source.name} is not valid: {error}.") from None
    with service.database.writing(sources.LOCK) as tx:
        known = sources.every(tx).get(source.name)
        if known is None or known.definition != source:
            sources.save(tx, SourceState(source))


def add_configured(service: Service) -> None:
    for source in service.settings.sources:
        add(service, source)


def remove(service: Service, name: str) -> None:
    with service.database.writing(sources.LOCK) as tx:
        sources.get(tx, name)
        sources.delete(tx, name)
        queue.forget(tx, "fetch", name)


def fetch(service: Service, name: str) -> Outcome:
    with service.database.reading() as tx:
        state = sources.get(tx, name)
    source, memory = state.definition, dict(state.memory)
    loads, errors = (_from_urls if is_url(source.location) else _from_folder)(
        service, source, memory
    )
    now, error = service.now(), " ".join(errors)[:2000] or None
    with service.database.writing(sources.LOCK) as tx:
        if sources.get(tx, name).definition == source:
            succeeded = state.succeeded_at if error else now
            sources.save(
                tx,
                replace(state, memory=memory, checked_at=now, succeeded_at=succeeded, error=error),
            )
    said = [
        f"{load.dataset} is at revision {load.revision}: {load.added:,} cells added, "
        f"{load.changed:,} changed."
        for load in loads
        if not load.unchanged
    ]
    return Outcome(not errors, " ".join([*errors, *said])[:2000] or "Nothing has changed.")


def folder_files(location: str) -> dict[str, list[int]]:
    """Return each finished file's time and size, oldest first. A missing folder raises OSError."""
    found = {}
    for path in Path(location).iterdir():
        if (
            path.is_file()
            and not path.name.startswith((".", "~"))
            and path.suffix not in _UNFINISHED
        ):
            found[path.name] = [(stat := path.stat()).st_mtime_ns, stat.st_size]
    return dict(sorted(found.items(), key=lambda item: (item[1][0], item[0])))


def is_settled(signature: list[int]) -> bool:
    return abs(time.time() - signature[0] / 1e9) >= SETTLING_SECONDS


def _from_urls(
    service: Service, source: Source, memory: dict[str, Any]
) -> tuple[list[Loaded], list[str]]:
    errors: list[str] = []
    for role, url in (("location", source.location), ("fallback", source.fallback)):
        if url is None:
            break
        known = memory.get(role, {})
        try:
            if (got := download(url, known.get("validators", {}), service.settings)) is None:
                return [], errors
            loaded, rows = _load(
                service, source, got.file, known.get("rows", 0), role == "fallback"
            )
        except CovcastError as error:
            errors.append(str(error))
            continue
        memory[role] = {"validators": got.validators, "rows": rows}
        return [loaded], [*errors, "The fallback was used."] if errors else []
    return [], errors


def _from_folder(
    service: Service, source: Source, memory: dict[str, Any]
) -> tuple[list[Loaded], list[str]]:
    loads, errors = [], []
    try:
        if not all(map(is_settled, folder_files(source.location).values())):
            time.sleep(SETTLING_SECONDS)
        files = folder_files(source.location)
    except OSError as error:
        return [], [f"The folder {source.location} cannot be read: {error.strerror}."]
    for name in memory.keys() - files.keys():
        del memory[name]
    for name, signature in files.items():
        known = memory.get(name, {})
        if known.get("signature") == signature or not is_settled(signature):
            continue
        try:
            file = read_file(Path(source.location, name), service.settings)
            loaded, rows = _load(service, source, file, known.get("rows", 0))
        except CovcastError as error:
            errors.append(str(error))
            continue
        loads.append(loaded)
        memory[name] = {"signature": signature, "rows": rows}
    return loads, errors


def _load(
    service: Service, source: Source, file: File, rows_before: int, fill_only: bool = False
) -> tuple[Loaded, int]:
    parsed = parse(file, source.options, service.settings, service.now())
    # A feed of the last few days varies in length, so only a long file is judged.
    if 2 * (rows := len(parsed.shaped.frame)) < rows_before and rows_before >= 20:
        raise DataError(
            f"{file.name} has {rows:,} rows, and had {rows_before:,}: it has lost most of them. If "
            "that is right, remove the source and add it again."
        )
    return loading.store(service, source.dataset, [parsed], source.options, fill_only), rows
