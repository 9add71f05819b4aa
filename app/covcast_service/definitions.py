"""What users define: how to read a file, a source and a model. These are stored as JSON."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, WithJsonSchema

from covcast import SpecError

Kind = Literal["returns", "prices", "levels"]
Units = Literal["percent", "decimal"]
DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal["point", "comma"]
Scope = Literal["read", "write"]

NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


def check_name(name: str) -> str:
    if not NAME.fullmatch(name):
        raise SpecError(
            f"{name!r} cannot be a name: use up to 64 letters, digits, dots, dashes and "
            "underscores, starting with a letter or digit."
        )
    return name


Name = Annotated[
    str,
    AfterValidator(check_name),
    WithJsonSchema({"type": "string", "pattern": f"^{NAME.pattern}$"}),
]


class Definition(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ReadOptions(Definition):
    """Whatever is left out is inferred and reported, or asked for if the file is ambiguous."""

    kind: Kind | None = Field(None, description="What the values are.")
    units: Units | None = Field(None, description="Of returns.")
    log_returns: bool = Field(False, description="The returns are logarithmic.")
    columns: list[str] | None = Field(None, description="Keep these series only: A,B.")
    value: str | None = Field(None, description="The field to take, such as Open.")
    series_name: str | None = Field(None, description="The name of a file's only series.")
    table: str | None = Field(None, description="A table's number from 1, or a sheet's name.")
    date_order: DateOrder | None = Field(None, description="Of dates such as 01/02/2024.")
    decimal: DecimalMark | None = Field(None, description="The decimal mark.")
    encoding: str | None = Field(None, description="Such as cp1250.")
    accept_outliers: bool = Field(False, description="Load moves that look like errors.")


class LoadOptions(ReadOptions):
    calendar: str | None = Field(None, description="Such as XNYS, XLON or 24/7.")
    replace: bool = Field(False, description="Also remove whatever the file does not hold.")


class Source(Definition):
    """A URL or a folder that feeds a dataset. `fallback` only ever fills cells that are missing."""

    name: Name
    dataset: Name
    location: str
    fallback: str | None = None
    options: LoadOptions = LoadOptions()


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


def explain(errors: Iterable[Mapping[str, Any]]) -> str:
    """Word pydantic's errors. The values are left out, since they may be secrets."""
    lines = []
    for error in list(errors)[:5]:
        place = ".".join(
            str(part) for part in error["loc"] if part not in ("body", "query", "path")
        )
        message = str(error["msg"]).removeprefix("Value error, ")
        lines.append(f"{place or 'The body'}: {message.rstrip('.')}.")
    return " ".join(lines)
