"""How to read a file."""

from typing import Literal

from pydantic import Field

from covcast_service.definitions import Definition

Kind = Literal["returns", "prices", "levels"]
Units = Literal["percent", "decimal"]
DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal["point", "comma"]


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
