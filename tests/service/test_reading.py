"""Files as users have them."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest

from covcast import DataError
from covcast_service.csv_text import to_csv
from covcast_service.errors import LimitError
from tests.service.files import read, zipped

DATES = pd.DatetimeIndex(["2023-08-10", "2023-08-11", "2023-08-14"], name="date").as_unit("ns")
TABLE = pd.DataFrame({"A": [0.0113, -0.02, 0.005], "B": [-0.0046, np.nan, 0.01]}, DATES)
CSV = TABLE.to_csv()
RECORDS = TABLE.reset_index().astype({"date": str})


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return buffer.getvalue()


LAYOUTS = {
    "csv": CSV,
    "tsv": TABLE.to_csv(sep="\t"),
    "decimal commas": TABLE.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "quoted decimal commas": TABLE.to_csv(decimal=","),
    "aligned": TABLE.to_string(),
    "aligned with notes": "Daily returns, by desk\n\n"
    + RECORDS.to_string(index=False)
    + "\nEnd of file",
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-le"),
    "a mark, CR and empty rows": ("\ufeff" + CSV.replace("\n", "\r,,\r")).encode(),
    "cp1252 notes": f"Société\nAs of,2023-08-15\n\n{CSV}\nTotal,1.5,2.5\n© 2023".encode("cp1252"),
    "zip": zipped(**{"README.txt": "Notes.", "__MACOSX/._x": "\0", "x.CSV": CSV}),
    "gzip": gzip.compress(CSV.encode()),
    "xlsx": workbook(first=TABLE, second=2 * TABLE),
    "parquet": TABLE.to_parquet(),
    "long": TABLE.rename_axis(columns="ticker").stack().rename("ret").to_csv(),
    "long, series first": RECORDS.melt("date")[["variable", "date", "value"]].to_csv(index=False),
    "row numbers": RECORDS.to_csv(),
    "date last": RECORDS[["A", "B", "date"]].to_csv(index=False),
    "transposed": TABLE.T.to_csv(),
    "newest first, repeated": pd.concat([TABLE[::-1], TABLE[:1]]).to_csv(),
    "repeated header": TABLE[:2].to_csv() + TABLE[2:].to_csv(),
    "per-cent signs": "Date,A,B\n20230810,1.13%,\N{MINUS SIGN}0.46 %\n"
    "20230811,(2%),n/a\n20230814,+.5%,1%\n",
    "a row of units": "date,A,B\n,%,%\n20230810,1.13,-.46\n20230811,-2,-99.99\n20230814,.5,1\n",
    "spreadsheet days": TABLE.set_axis(pd.Index([45148, 45149, 45152], name="Date")).to_csv(),
    "side by side": "A,,,B,\nDate,Return,,Date,Return\n20230810,.0113,,20230810,-.0046\n"
    "20230811,-.02,,20230814,.01\n20230814,.005,,,\n",
    "a row of currencies": "Code,A,B\nCurrency,U$,U$\n" + CSV.partition("\n")[2],
    "json beside notes": '{"units": "lin", "about": {"by": "x"}, "Daily": '
    + TABLE.to_json(orient="index", date_format="iso")
    + "}",
    "unix times": RECORDS[["A", "B"]]
    .assign(open_time=DATES.as_unit("ms").asi8)
    .to_csv(index=False),
    "a date of record": RECORDS.assign(seen="2023-09-01")[["seen", "date", "A", "B"]].to_csv(
        index=False
    ),
    "wrapped heading": CSV.replace(",B", ',B,"a wrapped\nnote"')
    .replace("\n2023", ",x\n2023")
    .replace('",x', '"')[:-1]
    + ",x\n",
    "long, mixed case": RECORDS.melt("date").to_csv(index=False).replace("14,A", "14,a"),
    **{
        f"json {o}": TABLE.to_json(orient=o, date_format="iso")
        for o in ("columns", "index", "split", "table")
    },
    "json records": RECORDS.to_json(orient="records"),
    "json lines": RECORDS.to_json(orient="records", lines=True),
    "json lists": json.dumps(RECORDS.replace({np.nan: None}).to_dict("list")),
    **{
        form: TABLE.to_csv(date_format=form)
        for form in (
            "%m/%d/%Y",
            "%d/%m/%y",
            "%b %d, %Y",
            "%d-%b-%y",
            "%A, %d %B %Y",
            "%Y-%m-%dT00:00+02:00",
            "%Y/%m/%d 23:30",
        )
    },
    **{word: TABLE.to_csv(na_rep=word) for word in ("NULL", "#N/A N/A", ".", "-")},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_table(layout):
    table = read(LAYOUTS[layout])
    assert table.kind == "returns"
    pd.testing.assert_frame_equal(table.frame, TABLE, check_exact=True, check_freq=False)


@pytest.mark.parametrize(
    "header",
    [
        "Price,Adj Close,Adj Close,Close,Close\nTicker,X,Y,X,Y\nDate,,,,",
        ",X,Y,X,Y\nDates,PX_LAST,PX_LAST,PX_OPEN,PX_OPEN",
        "Date,X.Adjusted,Y.Adjusted,X.Close,Y.Volume",
    ],
)
def test_the_best_close_of_each_ticker_is_taken(header):
    table = read(f'{header}\n2023-08-10,"1,101.5",50,7,8\n2023-08-11,"1,102.5",51,7,8\n')
    assert (table.kind, table.frame.to_dict("list")) == (
        "prices",
        {"X": [1101.5, 1102.5], "Y": [50, 51]},
    )


def test_tickers_that_look_like_fields_or_numbers_are_names():
    names = [
        "LOW",
        "OPEN",
        "NA",
        "007",
        "=1+1",
        "'@x",
        "<b>x</b>",
        'a,"b"',
        "x'); DROP TABLE series;--",
    ]
    table = pd.DataFrame(np.tile(TABLE[["A"]], len(names)), DATES, names)
    assert ",'=1+1," in (text := to_csv(table, "date"))
    assert list(read(text).frame.columns) == names


def test_another_table_can_be_chosen():
    two = f"Value weighted\n{CSV}\nEqual weighted\n{(2 * TABLE).to_csv()}"
    assert "--table chooses: 1 (Value weighted), 2 (Equal weighted)" in read(two).notes[0]
    for content, table in ((two, "2"), (LAYOUTS["xlsx"], "Second")):
        assert read(content, table=table).frame.iloc[0, 0] == 0.0226


def column(*values, dates=None):
    dates = dates or pd.bdate_range("2023-08-14", periods=len(values)).astype(str)
    return "date,A\n" + "".join(f"{d},{v}\n" for d, v in zip(dates, values, strict=True))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (column(0.01, -0.01, dates=["01/02/2023", "02/02/2023"]), {}, "ambiguous.*--date-order"),
        (column(0.01, -0.01, dates=["13/02/2023", "02/14/2023"]), {}, "mix day-first"),
        (
            column(0.01, -0.01, dates=["2023-02-28", "2023-02-30"]),
            {},
            "Line 3: 2023-02-30 is not a date",
        ),
        (
            column(0.01, 0.02, -0.01, dates=["2023-02-27", "soon", "2023-03-01"]),
            {},
            "Line 3 has values",
        ),
        (
            column(0.01, 0.02, -0.01, dates=["soon", "2023-02-28", "2023-03-01"]),
            {},
            "Line 2 has values",
        ),
        (column(0.01, 0.02, -0.01, dates=["", "2023-02-28", "2023-03-01"]), {}, "Line 2"),
        (column(0.01, dates=["2027-01-04"]), {}, "2027-01-04 is in the future"),
        (
            column(0.01, -0.01, dates=["2023-02-28"] * 2),
            {},
            "2023-02-28 has duplicate rows that conflict",
        ),
        (
            column(0.01, -0.01, 0.02, dates=["2023-01-31", "2023-02-28", "2023-03-31"]),
            {},
            "is monthly",
        ),
        (column('"1,234"', '"1,235"'), {}, "ambiguous.*--decimal"),
        (column(*[0.08, -0.06] * 20), {}, "ambiguous.*--units"),
        (column(*[0.8, -0.6] * 20), {"units": "decimal"}, "look like per cent"),
        (column(101.2, 101.9, 100.4), {"kind": "returns"}, "look like prices, not returns"),
        (CSV, {"kind": "prices"}, "look like returns, not prices"),
        (column(100, 101, 10100, 102, 103), {}, r"A moves by \+9,900% on 2023-08-16, then by -99%"),
        (column(100, 101, 102, 10200), {}, r"A moves by \+9,900% on 2023-08-17"),
        (
            column(0.01, -0.01, 99, -0.99, 0.01, -0.02),
            {"units": "decimal"},
            "A moves by .* on 2023-08-16",
        ),
        (column(0.01, "abc", -0.01), {}, "Line 3: A is 'abc'"),
        (column(*[1.01, 0.98, 1.002] * 10), {}, "gross returns"),
        (column(0.01, "inf"), {}, "infinite"),
        (CSV.replace("B", "A"), {}, "duplicate columns named A"),
        (CSV[:-8], {}, "cut off"),
        (CSV + "2023-08-15,1,2,3\n", {}, "Line 5 has 4 cells"),
        (CSV, {"columns": ["Z"]}, "no series Z; it has A, B"),
        ('{"date": "2023-08-10", "A": NaN}', {}, "holds NaN"),
        ('{"date": "2023-08-10", "A": 0.01, "A": 0.02}', {}, "duplicate key"),
        ("<!DOCTYPE html><title>Sign in</title>", {}, "HTML"),
        (LAYOUTS["zip"][:-30], {}, "cut off"),
        (b"", {}, "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_refusal_names_the_cause(content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "last"),
    [
        (column(0.01, dates=["01/02/2023"]), {"date_order": "day-first"}, 0.01),
        (column('"1,234"', '"1,235"'), {"decimal": "point"}, 1235),
        (column(0.01, np.log(0.98)), {"log_returns": True}, -0.02),
        (column(100, 101, 102, 10200), {"accept_outliers": True}, 10200),
        (column(19.87, 18.27, -37.63, 10.01, 13.78), {"kind": "prices"}, 13.78),
        (column(*[0.01, -0.02] * 10, -3.06, -1.27), {}, -1.27),
    ],
)
def test_an_option_settles_it_and_real_extremes_load(content, options, last):
    assert read(content, **options).frame.iloc[-1, 0] == pytest.approx(last)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("bytes", CSV),
        ("unpacked_bytes", LAYOUTS["zip"]),
        ("unpacked_bytes", LAYOUTS["gzip"]),
        ("rows", CSV),
        ("columns", CSV),
        ("cells", LAYOUTS["xlsx"]),
    ],
    ids=range(6),
)
def test_each_limit_is_enforced(limit, content):
    with pytest.raises(LimitError, match=f"COVCAST_MAX_{limit.upper()}"):
        read(content, limits={f"max_{limit}": 2})


@pytest.mark.parametrize(
    ("file", "shape", "series", "date", "value"),
    [
        ("F-F_Research_Data_Factors_daily_CSV.zip", (26233, 4), "Mkt-RF", "2026-04-30", 0.0113),
        ("F-F_Research_Data_Factors_daily_202412.CSV", (25901, 4), "Mkt-RF", "2024-12-31", -0.0046),
        (
            "F-F_Research_Data_5_Factors_2x3_daily_CSV.zip",
            (15833, 6),
            "Mkt-RF",
            "2026-05-29",
            0.0019,
        ),
        ("F-F_Momentum_Factor_daily_CSV.zip", (26152, 1), "Mom", "2026-05-29", -0.0168),
        ("30_Industry_Portfolios_daily_CSV.zip", (26253, 30), "Food", "2026-05-29", -0.0143),
        ("VIX_History.csv", (9187, 1), "VIX", "2026-05-18", 17.82),
        ("vixcurrent.csv", (3941, 1), "VIX", "2019-08-28", 19.35),
        ("VIXCLS.csv", (9145, 1), "VIX", "2026-03-17", 22.37),
        ("yahoo_VIX.csv", (2617, 1), "VIX", "2024-05-24", 11.93),
        ("yfinance_SPY_prices.csv", (6503, 1), "SPY", "2025-11-07", 670.97),
        ("investing_2019_sp500.csv", (2333, 1), "investing_2019_sp500", "2019-04-11", 2888.32),
        ("bloomberg_futures_wide.csv", (6086, 39), "CO1 Comdty", "2024-04-30", 87.19),
        ("sp500_prices_full.csv", (502, 309), "AAPL", "2025-12-31", 271.606),
    ],
)
def test_real_files(shared, file, shape, series, date, value):
    frame = read((shared / "raw" / file).read_bytes(), file).frame
    assert (frame.shape, frame.index[-1]) == (shape, pd.Timestamp(date))
    assert frame[series].iloc[-1] == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("file", ["F-F_Research_Data_Factors_CSV.zip", "bloomberg_index_etf.xlsx"])
def test_real_monthly_files_are_refused(shared, file):
    with pytest.raises(DataError, match="monthly"):
        read((shared / "raw" / file).read_bytes(), file)
