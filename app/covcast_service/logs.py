"""Logs, as text or as one JSON object a line."""

import datetime as dt
import json
import logging

from covcast_service.settings import Settings


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": dt.datetime.fromtimestamp(record.created, dt.UTC).isoformat(),
            "level": record.levelname,
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def configure_logs(settings: Settings) -> None:
    handler, text = (
        logging.StreamHandler(),
        logging.Formatter("%(asctime)s %(levelname)s %(message)s"),
    )
    handler.setFormatter(_JsonFormatter() if settings.log_format == "json" else text)
    # Other libraries stay at WARNING: httpx would log each URL, and a URL may hold a secret.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in ("covcast", "uvicorn.error"):
        logging.getLogger(name).setLevel(logging.INFO)
