"""Whiteners by their kind: the name that specs and stored models know them by."""

from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any, TypeVar

from covcast._numerics.checks import listing
from covcast.errors import SpecError

W = TypeVar("W", bound=type[Any])
KINDS: dict[str, type[Any]] = {}
_PLUGINS = "covcast.whiteners"


def register_whitener(kind: str) -> Callable[[W], W]:
    """Return a class decorator that lets specs and stored models name a whitener as `kind`.

    A package makes its whiteners known to the service, in every process, by an entry point of the
    group "covcast.whiteners" that is named for the kind. See `Whitener` for an example.
    """
    if not (isinstance(kind, str) and kind):
        raise SpecError('Give register_whitener the kind, as in @register_whitener("mine").')

    def register(cls: W) -> W:
        # Running a notebook's cell again defines the same class anew, which is no clash.
        if _full_name(taken := KINDS.get(kind, cls)) != _full_name(cls):
            raise SpecError(f"The kind {kind!r} belongs to {_full_name(taken)}; choose another.")
        cls.kind = cls._kind = kind
        KINDS[kind] = cls
        return cls

    return register


def whitener_class(kind: object) -> type[Any]:
    if isinstance(kind, str) and kind not in KINDS:
        for plugin in entry_points(group=_PLUGINS, name=kind):
            plugin.load()
    if not isinstance(kind, str) or kind not in KINDS:
        raise SpecError(
            f"A stage's kind must be one of {listing(sorted(KINDS))}, not {kind!r}. A whitener of "
            "your own needs `register_whitener`, and its module must be imported or installed."
        )
    return KINDS[kind]


def _full_name(cls: type[Any]) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"
