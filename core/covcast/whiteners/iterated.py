"""The iterated whitener."""

from collections.abc import Sequence
from dataclasses import dataclass

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import ChainPath, Path
from covcast.errors import SpecError
from covcast.whiteners.base import Whitener


@dataclass(eq=False)
class IteratedWhitener(Whitener):
    """A chain: each stage is fitted to what the stages before it have left, L = L_1 ... L_K.

    The stages are fitted in place, so they can be read afterwards through `stages`.
    """

    stages: Sequence[Whitener]

    _kind = "iterated"

    def _check(self, n: int | None) -> None:
        check_parts("stages", self.stages, n)

    def _fit(self, outcomes: Outcomes) -> None:
        *leading, last = self.stages
        for stage in leading:
            stage._fit(outcomes)
            outcomes = outcomes.after(stage._over(outcomes.history))
        last._fit(outcomes)

    def _path(self, history: History) -> Path:
        paths = [self.stages[0]._over(history)]
        for stage in self.stages[1:]:
            paths.append(stage._over(paths[-1].residuals))
        return ChainPath(paths) if len(paths) > 1 else paths[0]

    def _parts(self) -> list[Whitener]:
        return list(self.stages)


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
        part._check(n)
