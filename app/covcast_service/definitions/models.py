"""A served model: its datasets and its spec."""

from typing import Any

from pydantic import Field

from covcast_service.definitions import Definition, Name


class ModelDefinition(Definition):
    name: Name
    returns: Name = Field(description="A dataset of returns or prices.")
    features: Name | None = Field(None, description="A dataset of levels, such as VIX.")
    factors: Name | None = Field(None, description="Factor returns for a factor stage.")
    preset: str | None = Field(None, description="By default, `default`.")
    spec: dict[str, Any] | None = Field(None, description="Instead of a preset.")
    horizons: list[int] | None = None
    assets: list[str] | None = Field(None, description="By default, every series but RF.")

    @property
    def datasets(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (self.returns, self.features, self.factors))))
