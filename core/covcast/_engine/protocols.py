"""What the engine needs of a spec and of a chain of whiteners, which are built on top of it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import Path
from covcast.features import Feature


class Chain(Protocol):
    """The stages of one horizon. `Whitener` describes these methods."""

    def check(self, n: int | None) -> None: ...

    def path(self, history: History) -> Path: ...

    def _path_like(self, history: History, like: Path) -> Path: ...

    def _fit_horizons(
        self, outcomes: Outcomes, horizons: Sequence[int]
    ) -> Mapping[int, tuple["Chain", Path]]: ...

    def _walk(self) -> Iterator[Any]: ...


class Settings(Protocol):
    """A model's definition. `Spec` describes these fields."""

    @property
    def features(self) -> Sequence[Feature]: ...
    @property
    def max_feature_age(self) -> int: ...
    @property
    def weight_half_life(self) -> float | None: ...
    @property
    def window(self) -> int | None: ...
    @property
    def wide_stages(self) -> Sequence[object] | None: ...
    @property
    def rhythm(self) -> bool: ...
    @property
    def data_rules(self) -> int: ...

    def to_dict(self) -> dict[str, Any]: ...

    def _chain(self, wide: bool) -> Chain: ...

    def _supported(self, rows: int, strict: bool = True) -> list[int]: ...
