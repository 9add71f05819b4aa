"""The iterated whitener."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import ChainPath, Path
from covcast._engine.registry import register_whitener
from covcast.errors import SpecError
from covcast.whiteners.base import Whitener
from covcast.whiteners.recursive import RecursiveWhitener


@register_whitener("iterated")
@dataclass(eq=False)
class IteratedWhitener(Whitener):
    """A chain: each stage is fitted to what the stages before it have left, L = L_1 ... L_K.

    The stages are fitted in place, so they can be read afterwards through `stages`.

    >>> y, x = returns[1:], cc.QuantileMap().fit_transform(vix[:-1])  # yesterday's VIX
    >>> chain = cc.IteratedWhitener([cc.DiagonalWhitener(), cc.EWMAWhitener()]).fit(y, x)
    >>> chain.score(y, x) > cc.EWMAWhitener().score(y)
    True
    """

    stages: Sequence[Whitener]

    stored = ()

    def check(self, n: int | None) -> None:
        check_parts("stages", self.stages, n)

    def learn(self, outcomes: Outcomes) -> Path:
        # Later stages see what the first leaves, which differs from horizon to horizon.
        outcomes = replace(outcomes, like=outcomes.like and self._paths_in(outcomes.like)[0])
        paths = []
        for stage in self.stages:
            paths.append(stage._learn_path(outcomes))
            outcomes = outcomes.after(paths[-1])
        return _joined(paths)

    def path(self, history: History) -> Path:
        return self._following(self.stages[0].path(history))

    def _path_like(self, history: History, like: Path) -> Path:
        paths = self._paths_in(like)
        first = self.stages[0]._path_like(history, paths[0])
        if history is like.history:
            return self._following(first)
        # In a scenario, each stage's outcomes stay what they were.
        later = [
            stage._path_like(path.history.with_features(history.x[-1]), path)
            for stage, path in zip(self.stages[1:], paths[1:], strict=True)
        ]
        return _joined([first, *later])

    def _fit_horizons(
        self, outcomes: Outcomes, horizons: Sequence[int]
    ) -> dict[int, tuple[Self, Path]]:
        if len(self.stages) > 1:
            return super()._fit_horizons(outcomes, horizons)
        fits = self.stages[0]._fit_horizons(outcomes, horizons)
        return {horizon: (type(self)([stage]), path) for horizon, (stage, path) in fits.items()}

    @property
    def _recursive(self) -> RecursiveWhitener | None:
        """The chain's only stage, if that carries a state from day to day."""
        only = self.stages[0] if len(self.stages) == 1 else None
        return only if isinstance(only, RecursiveWhitener) else None

    def _following(self, first: Path) -> Path:
        paths = [first]
        for stage in self.stages[1:]:
            paths.append(stage.path(paths[-1].residuals))
        return _joined(paths)

    def _paths_in(self, path: Path) -> Sequence[Path]:
        return path.stages if isinstance(path, ChainPath) and len(self.stages) > 1 else [path]

    def _parts(self) -> list[Whitener]:
        return list(self.stages)


def _joined(paths: Sequence[Path]) -> Path:
    return ChainPath(paths) if len(paths) > 1 else paths[0]


def check_parts(name: str, parts: Sequence[Whitener], n: int | None) -> None:
    """Require a list of distinct, valid whiteners."""
    if not (
        isinstance(parts, list | tuple) and parts and all(isinstance(p, Whitener) for p in parts)
    ):
        raise SpecError(f"{name} must be a list of one or more whiteners, not {parts!r}.")
    inside = [whitener for part in parts for whitener in part._walk()]
    if len({id(whitener) for whitener in inside}) < len(inside):
        raise SpecError(f"One whitener object stands twice in {name}; make one for each place.")
    for part in parts:
        part.check(n)
