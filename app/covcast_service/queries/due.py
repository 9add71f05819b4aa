"""What is due: where the live forecast and the versions differ from the present data."""

from covcast_service.queries.inputs import data_state
from covcast_service.service import Service
from covcast_service.store import models
from covcast_service.store.database import Transaction
from covcast_service.store.models import Model


def refit_due(service: Service, tx: Transaction, model: Model) -> bool:
    state = data_state(tx, model, service.settings)
    return models.fitted_on(tx, model.name, state, service.now()) is None
