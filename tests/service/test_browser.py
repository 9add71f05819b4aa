"""The dashboard and the report, in headless Chromium."""

import pytest
from playwright.sync_api import expect

from covcast_service.commands import backfill
from tests.markets import market
from tests.service.helpers import load, seed

CHARTS = ("term", "heat", "track", "sweep", "bias", "gain", "var")
ODD = "<b>x</b>"
expect.set_options(timeout=60_000)


@pytest.fixture
def page(browser):
    """A page that fails its test on a script error, or on a request that leaves this machine."""
    faults = []

    def only_local(route):
        if route.request.url.startswith(("http://127.0.0.1:", "file:")):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    with browser.new_page(viewport={"width": 1400, "height": 900}) as page:
        page.set_default_timeout(90_000)
        page.route("**/*", only_local)
        page.on("pageerror", faults.append)
        yield page
    assert faults == []


def odd_market():
    returns, vix = market()
    return returns.rename(columns={"A": ODD}), vix


@pytest.mark.slow
def test_from_no_data_through_keys_to_three_series_and_to_three_hundred(
    service, processes, cli, page
):
    server = processes.serve("--no-worker", COVCAST_ROOT_PATH="/desk")
    page.goto(f"{server.url}/desk/docs")
    page.get_by_text("Get Worker").click()
    page.click("text=Try it out")
    page.click("button.execute")
    expect(page.locator(".request-url")).to_contain_text(f"{server.url}/desk/v1/worker")
    expect(page.locator(".live-responses-table")).to_contain_text('"running": false')
    page.goto(f"{server.url}/desk/")
    expect(page.locator("#welcome")).to_contain_text("covcast init sample")

    dates = [*(tables := odd_market())[0].index[20::40].date, "2024-07-09"]
    load(service, "events", "date,symbol,kind\n" + "".join(f"{d},{ODD},earnings\n" for d in dates))
    seed(service, tables, events="events")
    load(service, "wide", market(n=300)[0])
    seed(service, tables, name="wide", returns="wide", horizons=[1])
    for name in ("m", "wide"):
        backfill.backfill(service, name, tables[0].index[-40].date())
    key = cli("key", "create", "viewer").strip()
    page.wait_for_selector("#login:visible")
    page.fill("#key", key)
    page.click("#login button")
    page.wait_for_selector("body[data-ready=m]")
    for chart in CHARTS:
        expect(page.locator(f"#{chart} .main-svg").first).to_be_visible()
    expect(page.locator("#tiles")).to_contain_text("sessions stale")
    expect(page.locator("#versions")).to_contain_text("1 (live)")
    expect(page.locator("#term .legendtext").first).to_have_text(ODD)
    expect(page.locator("#heat .ytick").last).to_have_text(ODD)

    page.select_option("#asset", ODD)
    expect(page.locator("#track-hint")).to_contain_text(f"{ODD}, annualised")
    page.fill("#date", "2024-06-03")
    expect(page.locator("#heat-hint")).to_have_text("As of 2024-06-03, backfilled.")
    page.fill("#date", "2020-01-02")
    expect(page.locator("#heat")).to_contain_text("covcast backfill")
    page.locator("#slider").press("End")
    expect(page.locator("#sweep-hint")).to_contain_text(
        f"Had it closed at {tables[1].VIX.max():.1f}"
    )

    page.select_option("#basis", "cumulative")
    page.select_option("#horizon", "other")
    page.fill("#other-horizon", "12")
    page.press("#other-horizon", "Enter")
    expect(page.locator("#tiles")).to_contain_text("to 2024-07-17")
    expect(page.locator("#term-hint")).to_contain_text("summed over the sessions ahead")
    expect(page.locator("#events tbody td").nth(2)).to_have_text(ODD)

    page.select_option("#model", "wide")
    page.wait_for_selector("body[data-ready=wide]")
    expect(page.locator("#term")).to_contain_text("Median of 300")
    expect(page.locator("#heat image")).to_be_visible()
    expect(page.locator("#gain-hint")).to_contain_text("on factor-ewma")
    expect(page.locator("#evidence")).to_contain_text("factor-ewma (baseline)")
    server.kill()
    server.wait()
    page.select_option("#model", "m")
    expect(page.locator("#error")).to_contain_text("may be out of date")


def test_the_report_is_one_page_that_needs_nothing(service, cli, page, tmp_path):
    returns, vix = odd_market()
    seed(service, (returns.rename(columns={"B": "</script>"}), vix), fit=False)
    cli("backtest", "m", "--report", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    for chart in CHARTS:
        expect(page.locator(f"#{chart} .main-svg").first).to_be_visible()
    for row in (f"bias, {ODD}", "Student score", "bias, momentum", "turnover"):
        expect(page.locator("#scores")).to_contain_text(row)
    expect(page.locator("#asset option")).to_have_text(["Equal weights", ODD, "</script>", "C"])
