"""What users define: how to read a file, a source and a model. These are stored as JSON."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, WithJsonSchema

from covcast import SpecError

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
