"""Models and forecasts as bytes: a NumPy archive that holds one JSON document and plain arrays."""

import io
import json
import zipfile
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from covcast._numerics.covariances import Dense, LowRank
from covcast.errors import DataError
from covcast.features import MAPS
from covcast.maps import FeatureMap
from covcast.solvers.report import FitReport
from covcast.whiteners.base import Whitener
from covcast.whiteners.kinds import KINDS

# Raise this when the layout or any stored attribute changes, and go on reading the older ones.
FORMAT = 1


def dump(content: str, state: dict[str, Any]) -> bytes:
    arrays: dict[str, Any] = {}
    document = {"format": FORMAT, "content": content, "state": _encode(state, arrays)}
    text, buffer = json.dumps(document, allow_nan=False).encode(), io.BytesIO()
    np.savez(buffer, document=np.frombuffer(text, "u1"), **arrays)
    return buffer.getvalue()


def load(content: str, data: bytes) -> dict[str, Any]:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            document = json.loads(archive["document"].tobytes())
            if (found := document["format"]) <= FORMAT:
                return dict(_decode({document["content"]: document["state"]}[content], archive))
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise DataError(f"These bytes are not a covcast {content}, or they are damaged.") from None
    raise DataError(
        f"The {content} has format {found}, newer than this covcast's {FORMAT}. Upgrade."
    )


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    match value:
        case np.ndarray():
            arrays[key := str(len(arrays))] = value
            return {"type": "array", "value": key}
        case np.generic():
            return value.item()
        case list() | tuple() | range():
            return [_encode(item, arrays) for item in value]
        case dict():
            return {"type": "dict", "value": [[k, _encode(v, arrays)] for k, v in value.items()]}
        case pd.Timestamp():
            return {"type": "date", "value": str(value.date())}
        case Dense():
            lower = value.values[np.tril_indices(len(value.values))]
            return {"type": "symmetric", "value": _encode(lower, arrays)}
        case FitReport() | LowRank():
            kind = "report" if isinstance(value, FitReport) else "low-rank"
            parts = {f.name: getattr(value, f.name) for f in fields(value)}
            return {"type": kind, "value": _encode(parts, arrays)}
        case Whitener():
            return {"type": "whitener", "kind": value._kind, "value": _encode(vars(value), arrays)}
        case FeatureMap():
            kind = next(name for name, cls in MAPS.items() if type(value) is cls)
            return {"type": "map", "kind": kind, "value": _encode(vars(value), arrays)}
    return value


def _decode(node: Any, arrays: Any) -> Any:
    if isinstance(node, list):
        return [_decode(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    match node["type"]:
        case "array":
            return arrays[node["value"]]
        case "dict":
            return {key: _decode(item, arrays) for key, item in node["value"]}
        case "date":
            return pd.Timestamp(node["value"])
    value = _decode(node["value"], arrays)
    match node["type"]:
        case "symmetric":
            n = int(np.sqrt(2 * len(value)))
            matrix, lower = np.empty((n, n)), np.tril_indices(n)
            matrix[lower] = matrix.T[lower] = value
            return Dense(matrix)
        case "low-rank":
            return LowRank(**value | {"factors": tuple(value["factors"])})
        case "report":
            return FitReport(**value)
    cls = KINDS[node["kind"]] if node["type"] == "whitener" else MAPS[node["kind"]]
    restored = cls.__new__(cls)
    vars(restored).update(value)
    return restored
