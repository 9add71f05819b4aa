"""What follows a publication: the saved portfolios' records and alerts, and the exports."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from covcast import CovcastError
from covcast_service.commands import exporting, recording
from covcast_service.service import Service
from covcast_service.store import portfolios

log = logging.getLogger("covcast.worker")


def follow_up(service: Service, model: str) -> None:
    """Do whatever of this is due for a model. It is cheap when nothing is, and never raises.

    What fails stays due, and is tried again at the next call.
    """
    with _isolated(f"The portfolios of {model} could not be read"):
        with service.database.reading() as tx:
            names = [saved.name for saved in portfolios.every(tx, model)]
        for name in names:
            with _isolated(f"The risk of the portfolio {name} could not be recorded"):
                recording.bring_up_to_date(service, name)
    with _isolated(f"{model} could not be exported"):
        exporting.bring_up_to_date(service, model)


@contextmanager
def _isolated(failure: str) -> Iterator[None]:
    try:
        yield
    except CovcastError as error:
        log.warning("%s. %s", failure, error)
    except Exception:
        log.exception(failure)
