"""Holdings and groups from a user's file, as the fields that requests carry."""

from collections.abc import Sequence

from covcast_service.definitions.portfolios import Holdings
from covcast_service.definitions.reading import HoldingsOptions
from covcast_service.ingest.reader import File
from covcast_service.service import Service, define


def read(service: Service, file: File, options: HoldingsOptions, assets: Sequence[str]) -> Holdings:
    """`assets` are the model's, which show which of the file's columns names the positions."""
    from covcast_service.ingest import holdings

    found = holdings.read_holdings(file, options, service.settings, assets)
    fields = {name: value for name, value in vars(found).items() if name in Holdings.model_fields}
    return define(Holdings, **fields, **{found.kind: found.amounts})


def read_groups(
    service: Service, file: File, options: HoldingsOptions, assets: Sequence[str]
) -> Holdings:
    """Read a file of names and their groups, such as sectors."""
    from covcast_service.ingest import holdings

    return define(Holdings, groupings=holdings.read_groups(file, options, service.settings, assets))
