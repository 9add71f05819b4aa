"""Commands for files, datasets and sources."""

import datetime as dt
import inspect as introspection
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from covcast_service.cli.common import (
    Confirmed,
    date_option,
    names,
    open_service,
    report,
    show,
    warn,
)
from covcast_service.definitions.reading import LoadOptions, ReadOptions
from covcast_service.definitions.sources import Source
from covcast_service.errors import listing

if TYPE_CHECKING:
    from covcast_service.commands.loading import Loaded

app = typer.Typer()
dataset_app = typer.Typer(help="List, export, revert and delete datasets.", no_args_is_help=True)
source_app = typer.Typer(
    help="Add, list and remove URLs and watched folders.", no_args_is_help=True
)
app.add_typer(dataset_app, name="dataset")
app.add_typer(source_app, name="source")
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Several are joined by date.")]
DatasetName = Annotated[str, typer.Argument(help="The dataset's name.")]
_MOST_ROWS_SHOWN = 40


def _with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give the command a flag for each field of its `options`, so all readers take the same."""
    signature = introspection.signature(command)
    own = dict(signature.parameters)
    model: type[ReadOptions] = own.pop("options").annotation
    types = {name: f.annotation for name, f in model.model_fields.items()} | {"columns": str | None}
    flags = [
        introspection.Parameter(
            name,
            introspection.Parameter.KEYWORD_ONLY,
            default=field.default,
            annotation=Annotated[
                types[name],
                typer.Option(f"--{name.replace('_', '-')}", help=field.description),
            ],
        )
        for name, field in model.model_fields.items()
    ]

    @wraps(command)
    def run(**given: Any) -> None:
        from covcast_service.service import define

        values = {name: given.pop(name) for name in model.model_fields}
        command(**given, options=define(model, **values | {"columns": names(values["columns"])}))

    parameters = [*own.values(), *flags]
    vars(run)["__signature__"] = signature.replace(parameters=parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


@app.command()
@_with_options
def inspect(
    files: Files,
    options: ReadOptions,
    csv: Annotated[bool, typer.Option("--csv", help="Print the table itself.")] = False,
) -> None:
    """Show what is understood of a file, without storing anything."""
    from covcast_service.csv_text import to_csv
    from covcast_service.ingest.reader import interpret, parse, read_file

    service = open_service()
    settings, now = service.settings, service.now()
    table = interpret([parse(read_file(path, settings), options, settings, now) for path in files])
    frame = table.frame
    if csv:
        sys.stdout.write(to_csv(frame, "date"))
        warn(table.notes)
        return
    print(
        f"{len(frame):,} rows of {frame.shape[1]:,} series, {table.kind}, from "
        f"{frame.index[0].date()} to {frame.index[-1].date()}."
    )
    for note in table.notes:
        print(note)
    if len(empty := frame.columns[frame.count() == 0]):
        print(f"There are no values for {listing(empty)}.")
    columns = [column.dropna() for _, column in frame.iloc[:, :_MOST_ROWS_SHOWN].items()]
    rows = [
        [
            c.name,
            f"{len(c):,}",
            c.index[0].date(),
            c.index[-1].date(),
            *(f"{v:.6g}" for v in (c.iloc[-1], c.min(), c.max())),
        ]
        for c in columns
        if len(c)
    ]
    print()
    show(["series", "values", "first", "last", "last value", "lowest", "highest"], rows)
    if frame.shape[1] > _MOST_ROWS_SHOWN:
        print(f"and {frame.shape[1] - _MOST_ROWS_SHOWN:,} more series.")


@app.command()
@_with_options
def load(dataset: DatasetName, files: Files, options: LoadOptions) -> None:
    """Add files to a dataset, as a new revision if anything differs."""
    from covcast_service.commands import loading
    from covcast_service.ingest.reader import read_file

    service = open_service()
    _print_loaded(
        loading.load(service, dataset, [read_file(p, service.settings) for p in files], options)
    )


@app.command()
def fetch(source: Annotated[str | None, typer.Argument(help="By default, all.")] = None) -> None:
    """Refresh the datasets that have sources."""
    from covcast_service.commands import fetching
    from covcast_service.store import sources
    from covcast_service.worker import cycle

    service = open_service()
    fetching.add_configured(service)
    with service.database.reading() as tx:
        chosen = [source] if source else list(sources.every(tx))
    if not chosen:
        print("There are no sources. `covcast source add` or `covcast init us-factors` adds some.")
    report(cycle.run_now(service, "fetch", name) for name in chosen)


@dataset_app.command("list")
def list_datasets() -> None:
    """List the datasets."""
    from covcast_service.queries import status
    from covcast_service.store import datasets

    with open_service().database.reading() as tx:
        found = [status.of_dataset(tx, dataset) for dataset in datasets.every(tx)]
    rows = [
        [
            d.name,
            d.kind,
            len(d.series),
            d.first_date,
            d.last_date,
            d.revision,
            d.calendar or "inferred",
        ]
        for d in found
    ]
    show(["dataset", "kind", "series", "first", "last", "revision", "calendar"], rows, (0, 1, 6))


@dataset_app.command()
def revisions(dataset: DatasetName) -> None:
    """List a dataset's revisions, with the cells that each added, changed and removed."""
    from covcast_service.store import datasets

    with open_service().database.reading() as tx:
        found = datasets.revisions(tx, datasets.get(tx, dataset).name)
    rows = [
        [r.number, r.created_at, *(f"{n:,}" for n in (r.added, r.changed, r.removed)), r.source]
        for r in found
    ]
    show(["revision", "made", "added", "changed", "removed", "from"], rows, (5,))


@dataset_app.command()
def export(
    dataset: DatasetName,
    revision: Annotated[int | None, typer.Option(help="By default, the latest.")] = None,
    at: Annotated[
        dt.datetime | None,
        typer.Option(
            parser=dt.datetime.fromisoformat, metavar="TIME", help="As it was then; UTC by default."
        ),
    ] = None,
    start: Annotated[dt.date | None, date_option("The first date.")] = None,
    end: Annotated[dt.date | None, date_option("The last date.")] = None,
) -> None:
    """Print a dataset as CSV."""
    from covcast_service.commands import loading
    from covcast_service.csv_text import to_csv

    sys.stdout.write(
        to_csv(loading.read(open_service(), dataset, revision, at, start, end)[1], "date")
    )


@dataset_app.command()
def revert(dataset: DatasetName, revision: int) -> None:
    """Undo a revision, by making a new one."""
    from covcast_service.commands import loading

    _print_loaded(loading.revert(open_service(), dataset, revision))


@dataset_app.command("delete")
def delete_dataset(dataset: DatasetName, yes: Confirmed = False) -> None:
    """Delete a dataset that nothing uses, with all its revisions."""
    from covcast_service.commands import loading

    if yes or typer.confirm(f"Delete {dataset} and all its revisions?", abort=True):
        loading.delete(open_service(), dataset)


@source_app.command("add")
@_with_options
def add_source(
    dataset: DatasetName,
    location: Annotated[str, typer.Argument(help="An http(s) URL, or a folder to watch.")],
    options: LoadOptions,
    name: Annotated[str | None, typer.Option(help="By default, the dataset's.")] = None,
    fallback: Annotated[str | None, typer.Option(help="A URL for when the first fails.")] = None,
) -> None:
    """Feed a dataset from a URL or a folder. A source of the same name is replaced."""
    from covcast_service.commands import fetching
    from covcast_service.service import define

    source = define(
        Source,
        name=name or dataset,
        dataset=dataset,
        location=location,
        fallback=fallback,
        options=options,
    )
    fetching.add(open_service(), source)
    print(f"The source {source.name} feeds {dataset}. `covcast fetch` or a worker reads it.")


@source_app.command("list")
def list_sources() -> None:
    """List the sources, with their last errors."""
    from covcast_service.queries import status

    with open_service().database.reading() as tx:
        rows = [
            [s.name, s.dataset, s.location, s.succeeded_at, s.error] for s in status.of_sources(tx)
        ]
    show(["source", "dataset", "location", "last success", "error"], rows, range(5))


@source_app.command("remove")
def remove_source(name: str) -> None:
    """Remove a source. Its data stays."""
    from covcast_service.commands import fetching

    fetching.remove(open_service(), name)


def _print_loaded(loaded: "Loaded") -> None:
    for note in loaded.notes:
        print(note)
    if loaded.unchanged:
        print(f"{loaded.dataset} is unchanged, at revision {loaded.revision}.")
    else:
        print(
            f"{loaded.dataset} ({loaded.kind}) is at revision {loaded.revision}: "
            f"{loaded.added:,} cells added, {loaded.changed:,} changed, {loaded.removed:,} removed."
        )
