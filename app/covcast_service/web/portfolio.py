"""The portfolio page as one file, which needs no server and no network."""

from covcast_service.queries.report import Report
from covcast_service.web import standalone


def portfolio_report(report: Report) -> str:
    return standalone("portfolio-report.html", report.title, report.model_dump(mode="json"))
