"""The client's methods for datasets."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from covcast_service.client._connection import Connection, path_of


class DatasetCalls(Connection):
    def datasets(self) -> list[dict[str, Any]]:
        """Return each dataset's kind, dates, series, revision and sources.

        >>> {d["name"]: d["kind"] for d in service.datasets()}["returns"]
        'returns'
        """
        return list(self._get("/v1/datasets", {}))

    def upload(
        self, dataset: str, data: "pd.DataFrame | pd.Series[float] | Path", **options: Any
    ) -> dict[str, Any]:
        """Load a table indexed by date, or a file. The keywords are `covcast load`'s options.

        The dataset is made if need be. The result counts the cells added, changed and removed.

        >>> service.upload("mine", returns, kind="returns", units="decimal")["added"]
        900
        """
        if isinstance(data, Path):
            return self._load(dataset, data.read_bytes(), options)
        return self._load(dataset, data.to_csv(index_label="date").encode(), options)

    def upload_bars(
        self, dataset: str, bars: Mapping[str, pd.DataFrame], **options: Any
    ) -> dict[str, Any]:
        """Load daily bars: a table of dates by series for close, and open, high, low or volume.

        >>> close = 100 * (1 + returns).cumprod()
        >>> bars = {"close": close, "high": close * 1.01, "low": close * 0.99}
        >>> service.upload_bars("bars", bars)["kind"]
        'prices'
        """
        rows = pd.DataFrame({field: table.stack() for field, table in bars.items()})
        text = rows.dropna(how="all").to_csv(index_label=["date", "symbol"])
        return self._load(dataset, text.encode(), options)

    def upload_events(self, dataset: str, events: pd.DataFrame, **options: Any) -> dict[str, Any]:
        """Load a calendar, whose columns are date, and optionally series, kind, timing, known_on.

        >>> table = pd.DataFrame({"date": ["2024-07-10"], "series": "A", "kind": "earnings"})
        >>> service.upload_events("reports", table)["added"]
        1
        """
        text = events.to_csv(
            index="date" not in events, index_label="date" not in events and "date"
        )
        return self._load(dataset, text.encode(), options | {"kind": "events"})

    def observations(self, dataset: str, **query: Any) -> pd.DataFrame:
        """Read a dataset, as dates by series. Returns are decimal.

        The keywords are start, end, columns, revision or at, and field, such as "high" of bars.

        >>> service.observations("returns", start="2024-06-27", columns=["B"]).shape
        (2, 1)
        """
        pages = self._pages(path_of("datasets", dataset, "observations"), query)
        return pd.concat(
            pd.DataFrame(p["values"], pd.DatetimeIndex(p["dates"]), p["series"], float)
            for p in pages
        )

    def _load(self, dataset: str, content: bytes, options: dict[str, Any]) -> dict[str, Any]:
        path = path_of("datasets", dataset, "observations")
        return dict(self._request("POST", path, options, content=content).json())
