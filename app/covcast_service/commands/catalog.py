"""Creating and deleting models."""

from collections.abc import Iterator
from typing import Any

from covcast import DataError, Spec, SpecError
from covcast.features import outside_sources
from covcast_service.definitions.models import ModelDefinition
from covcast_service.errors import ConflictError, listing
from covcast_service.queries.inputs import risky, spec_of
from covcast_service.service import Service
from covcast_service.store import datasets, models, queue
from covcast_service.store.database import Transaction
from covcast_service.store.models import Model

# Bounds on the work that one definition can ask of the worker.
_MOST_HORIZONS, _LONGEST_HORIZON, _MOST_FEATURES, _MOST_FITS = 12, 2520, 200, 200
_MOST_ITERATIONS, _DEEPEST, _LARGEST_NUMBER = 100_000, 20, 1e15


def create(service: Service, definition: ModelDefinition) -> tuple[Model, list[str]]:
    """Return the model, and notes on it. Creating the same model again changes nothing."""
    if definition.preset is not None and definition.spec is not None:
        raise SpecError("Give a preset or a spec, not both.")
    _check_text(definition.spec)
    spec = spec_of(definition)
    _check_size(spec)
    # Spelled out, so that a later release's presets leave this model as it is.
    definition = definition.model_copy(
        update={"preset": None, "horizons": None, "spec": spec.to_dict()}
    )
    with service.database.writing(f"model {definition.name}") as tx:
        notes = _check_data(tx, definition, spec)
        if (model := models.find(tx, definition.name)) is None:
            models.add(tx, model := Model(definition.name, service.now(), definition))
        elif model.definition != definition:
            raise ConflictError(
                f"There is a different model {model.name} already; choose another name."
            )
    return model, notes


def delete(service: Service, name: str) -> None:
    with service.database.writing(f"model {name}") as tx:
        models.get(tx, name)
        models.delete(tx, name)
        queue.forget(tx, "refit", name)


def _check_text(node: object, depth: int = 0) -> None:
    """Refuse what JSON can say, but a spec could not read or an answer could not repeat."""
    if depth > _DEEPEST:
        raise SpecError(f"A spec is nested at most {_DEEPEST} levels deep.")
    if isinstance(node, str) and not node.isprintable():
        raise SpecError(f"A spec holds printable text only, and not {node[:40]!a}.")
    if isinstance(node, int) and abs(node) > _LARGEST_NUMBER:
        raise SpecError(f"A spec's whole numbers are at most {_LARGEST_NUMBER:g}.")
    for part in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _check_text(part, depth + 1)


def _check_size(spec: Spec) -> None:
    horizons, plain = spec.horizons or [1], spec.to_dict()
    windows = [*horizons, *(feature.window for feature in spec.features)]
    fits = sum(_fits([*plain["stages"], *(plain["wide_stages"] or ())]))
    sizes = {
        "horizons": (len(horizons), _MOST_HORIZONS),
        "sessions in a horizon or a feature's window": (max(windows), _LONGEST_HORIZON),
        "days of max_feature_age": (spec.max_feature_age, _LONGEST_HORIZON),
        "features": (len(spec.features), _MOST_FEATURES),
        "stages to fit": (fits, _MOST_FITS),
    }
    for what, (size, most) in sizes.items():
        if size > most:
            raise SpecError(f"A served model has at most {most} {what}, and this one has {size}.")


def _fits(stages: list[dict[str, Any]]) -> Iterator[int]:
    for stage in stages:
        if (stage.get("max_iterations") or 0) > _MOST_ITERATIONS:
            raise SpecError(f"A served model's max_iterations is at most {_MOST_ITERATIONS}.")
        orders = stage.get("orders", 1)
        inner = sum(_fits([*stage.get("stages", ()), *stage.get("experts", ())]))
        yield 1 + inner * (orders if isinstance(orders, int) else len(orders))


def _check_data(tx: Transaction, definition: ModelDefinition, spec: Spec) -> list[str]:
    used = {name: datasets.get(tx, name) for name in definition.datasets}
    series = {name: list(datasets.series(tx, name, d.revision)) for name, d in used.items()}
    for name in filter(None, (definition.returns, definition.factors)):
        if used[name].kind == "levels":
            raise DataError(f"{name} holds levels; a model needs returns or prices there.")
    held, notes = series[definition.returns], []
    returns = used[definition.returns]
    assets = definition.assets or risky(datasets.read(tx, returns.name, returns.revision))
    if held and (unknown := [name for name in assets if name not in held]):
        raise DataError(
            f"{definition.returns} has no series {unknown[0]!r}; it has {listing(held)}."
        )
    if len(set(assets)) < len(assets):
        raise DataError("An asset is named more than once.")
    if held:
        spec.check(len(assets))
    if definition.assets is None and len(assets) < len(held):
        notes.append("RF, the risk-free rate, is left out of the model; --assets can name it.")

    columns = series[definition.features] if definition.features else []
    wanted = outside_sources(spec.features)
    absent = [s for s in wanted if s.casefold() not in {column.casefold() for column in columns}]
    required = [s for s in absent if any(f.source == s and not f.optional for f in spec.features)]
    if required and (columns or not definition.features):
        have = (
            f"{definition.features} has {listing(columns)}"
            if columns
            else "name a dataset with --features"
        )
        raise DataError(f"The model needs a feature {listing(required)}; {have}.")
    if columns and len(absent) == len(wanted):
        uses = f"it looks for {listing(wanted)}" if wanted else "it takes no features"
        notes.append(f"The model uses no column of {definition.features}: {uses}.")
    return notes
