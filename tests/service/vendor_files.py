"""Made-up daily bars, written in each vendor's layout."""

# ruff: noqa: RUF001

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2023-08-01", periods=30, name="date").as_unit("ns")
SPLIT_DAY = 20


def bars(seed=0, start=80.0):
    """Adjusted bars, and in capitals the raw ones, which split 4 for 1 on SPLIT_DAY."""
    rng = np.random.default_rng(seed)
    c = (start * np.exp(rng.normal(0, 0.01, len(DAYS)).cumsum())).round(2)
    o = (c * (1 + rng.normal(0, 0.005, len(DAYS)))).round(2)
    high, low = (np.maximum(o, c) + 0.25).round(2), (np.minimum(o, c) - 0.25).round(2)
    table = pd.DataFrame({"o": o, "h": high, "l": low, "c": c}, DAYS)
    factor = np.where(np.arange(len(DAYS)) < SPLIT_DAY, 4, 1)
    table[["O", "H", "L", "C"]] = table.mul(factor, axis=0).to_numpy()
    volume = 4000 * rng.integers(300, 900, len(DAYS))
    before = table.c.shift(fill_value=start)
    returns = (table.c / before - 1).round(6)
    return table.assign(
        v=volume, V=volume // factor, f=factor, p=before, r=returns, pct=(100 * returns).round(4)
    )


BARS = bars()


@dataclass
class Layout:
    """`row` is formatted with a day's bar, its date d, its Unix time t and its number i."""

    header: str
    row: str
    series: str = "file"
    kind: str = "prices"
    raw: bool = True
    has_bars: bool = True
    encoding: str = "utf-8"
    comma: bool = False
    footer: str = ""

    def write(self, table=BARS):
        lines = []
        for i, (day, bar) in enumerate(table.to_dict("index").items()):
            text = {k: str(v).replace(".", "," if self.comma else ".") for k, v in bar.items()}
            lines.append(self.row.format(d=day, t=day.value // 10**9, i=i, n=bar, **text))
        return "\n".join([*[self.header] * bool(self.header), *lines, self.footer]).encode(
            self.encoding
        )


def investing(header, date, comma=True):
    names = ",".join(f'"{name}"' for name in header.split("|"))
    millions = "7,25M" if comma else "7.25M"
    row = f'"{{d:{date}}}","{{c}}","{{o}}","{{h}}","{{l}}","{millions}","{{pct}}%"'
    return Layout(f"\ufeff{names}", row, comma=comma)


ISO, OHLC, RAW = "{d:%Y-%m-%d}", "{o},{h},{l},{c}", "{O},{H},{L},{C}"
LAYOUTS = {
    "CRSP": Layout(
        "PERMNO,date,SHRCD,TICKER,COMNAM,BIDLO,ASKHI,PRC,VOL,RET,SHROUT,CFACPR,OPENPRC,RETX,vwretd",
        "70001,{d:%Y%m%d},11,AAA,AAA INC,{L},{H},-{C},{V},{r},5000,{f},{O},0.001,0.002",
        "70001",
        "returns",
    ),
    "CRSP without returns": Layout(
        "permno,date,prc,cfacpr", "70001,{d:%d%b%Y},{C},{f}", "70001", raw=False, has_bars=False
    ),
    "CRSP CIZ": Layout(
        "PERMNO,SecInfoStartDt,Ticker,DlyCalDt,DlyPrc,DlyPrcFlg,DlyRet,DlyRetx,DlyVol,DlyLow,"
        "DlyHigh,DlyOpen,DlyCumFacPr",
        "70001,202{f}-01-03,AAA," + ISO + ",{C},TR,{r},0.001,{V},{L},{H},{O},{f}",
        "70001",
        "returns",
    ),
    "Compustat": Layout(
        "gvkey,iid,datadate,tic,conm,ajexdi,cshtrd,prccd,prchd,prcld,prcod,trfd",
        "009901,01,{d:%Y%m%d},AAA,AAA INC,{f},{V},{C},{H},{L},{O},1",
        "AAA",
        raw=False,
    ),
    "Bloomberg": Layout(
        "Start Date,8/1/2023,,,,\nEnd Date,,,,,\n,,,,,\n,AAA US Equity,,,,\n"
        ",Open Price,High Price,Low Price,Last Price,Total Return Index (Gross Dividends)\n"
        "Dates,PX_OPEN,PX_HIGH,PX_LOW,PX_LAST,TOT_RETURN_INDEX_GROSS_DVDS",
        "{d:%m/%d/%Y}," + RAW + ",{c}",
        "AAA US Equity",
        raw=False,
    ),
    "Bloomberg's returns": Layout(
        ",AAA US Equity,\nDates,PX_LAST,DAY_TO_DAY_TOT_RETURN_GROSS_DVDS",
        ISO + ",{C},{pct}",
        "AAA US Equity",
        "returns",
        has_bars=False,
    ),
    "Bloomberg, long in fields": Layout(
        "date,ticker,field,value",
        "\n".join(f"{ISO},AAA,PX_{k},{{{k[0].lower()}}}" for k in ("OPEN", "HIGH", "LOW"))
        + f"\n{ISO},AAA,PX_LAST,{{c}}",
        "AAA",
    ),
    "Refinitiv": Layout(
        "Date,TRDPRC_1,HIGH_1,LOW_1,ACVOL_UNS,OPEN_PRC,BID,ASK,TRNOVR_UNS,BLKCOUNT",
        ISO + ",{c},{h},{l},{v},{o},{l},{h},{v},3",
    ),
    "Refinitiv's returns": Layout(
        ",Instrument,Date,Price Close,Total Return",
        "{i},AAA.O," + ISO + "T00:00:00Z,{C},{pct}",
        "AAA.O",
        "returns",
        has_bars=False,
    ),
    "Refinitiv Workspace": Layout(
        "AAA.O Price History\n\nVAP: Total 900\nPrice,Volume,%Volume\n80.00 - 85.00,900,0.5\n\n"
        "Exchange Date,Close,Net,%Chg,Open,Low,High,Volume,Turnover - USD,Average Price,,",
        "{d:%d-%b-%Y},{c},0.1,{pct}%,{o},{l},{h},{v},1.5,{o},,",
    ),
    "NetEase": Layout(
        "日期,股票代码,名称,收盘价,最高价,最低价,开盘价,前收盘,涨跌额,涨跌幅,成交量,总市值",
        ISO + ",'009901,虚构股份,{c},{h},{l},{o},{p},None,None,{v},3.3e+11",
        "009901",
        encoding="gb18030",
    ),
    "TWSE": Layout(
        "日期,成交股數,成交金額,開盤價,最高價,最低價,收盤價,漲跌價差,成交筆數",
        "112/{d:%m/%d},{v},5," + OHLC + ",X0.00,7",
        encoding="cp950",
    ),
    "CryptoDataDownload": Layout(
        "A title\nunix,date,symbol,open,high,low,close,Volume AAA,Volume USD",
        "{t}," + ISO + " 00:00:00,AAA/USD," + OHLC + ",{v},1.5",
        "AAA/USD",
    ),
    "Tushare": Layout(
        "ts_code,trade_date,open,high,low,close,pre_close,change,pct_chg,vol,amount",
        "990001.SZ,{d:%Y%m%d}," + OHLC + ",{p},0.1,{pct},{v},1.5",
        "990001.SZ",
    ),
    "AkShare": Layout(
        "日期,股票代码,开盘,收盘,最高,最低,成交量,成交额,振幅,涨跌幅,涨跌额,换手率",
        ISO + ",009901,{o},{c},{h},{l},{v},1.5,2.5,{pct},0.1,0.5",
        "009901",
    ),
    "CSMAR": Layout(
        "Stkcd,Trddt,Opnprc,Hiprc,Loprc,Clsprc,Dretwd\n证券代码,交易日期,日开盘价,日最高价,日最低价,"
        "日收盘价,考虑现金红利再投资的日个股回报率\n没有单位,没有单位,元/股,元/股,元/股,元/股,没有单位",
        "009901," + ISO + "," + OHLC + ",{r}",
        "009901",
        "returns",
    ),
    "Wind": Layout(
        "代码,简称,日期,前收盘价(元),开盘价(元),最高价(元),最低价(元),收盘价(元),成交量(股),涨跌幅(%)",
        "699901.SH,虚构股份," + ISO + ",{p}," + OHLC + ",{v},{pct}",
        "699901.SH",
        encoding="gb18030",
        footer="\n数据来源: Wind",
    ),
    "baostock": Layout(
        "date,code,open,high,low,close,preclose,volume,amount,adjustflag,turn,pctChg,isST",
        ISO + ",sh.699901," + OHLC + ",{p},{v},1.5,3,0.5,{pct},0",
        "sh.699901",
    ),
    "JQuants": Layout(
        "Date,Code,Open,High,Low,Close,UpperLimit,LowerLimit,Volume,TurnoverValue,AdjustmentFactor,"
        "AdjustmentOpen,AdjustmentHigh,AdjustmentLow,AdjustmentClose,AdjustmentVolume",
        ISO + ",99010," + RAW + ",0,0,{V},1.5,1.0," + OHLC + ",{v}",
        "99010",
        raw=False,
    ),
    "JQuants 2": Layout(
        "Date,Code,O,H,L,C,UL,LL,Vo,Va,AdjFactor,AdjO,AdjH,AdjL,AdjC,AdjVo",
        ISO + ",990A0," + RAW + ",0,0,{V},1.5,1.0," + OHLC + ",{v}",
        "990A0",
        raw=False,
    ),
    "Yahoo Japan": Layout(
        "日付,始値,高値,安値,終値,出来高,調整後終値",
        "{d:%Y}年{d:%m}月{d:%d}日," + RAW + ",{V},{c}",
        raw=False,
        encoding="cp932",
    ),
    "KRX": Layout(
        "일자,종가,대비,등락률,시가,고가,저가,거래량,거래대금,시가총액,상장주식수",
        '"{d:%Y/%m/%d}","{c}","-1","{pct}","{o}","{h}","{l}","{v}","9","9","9"',
        encoding="cp949",
    ),
    "NSE": Layout(
        "Date,Symbol,Series,Prev Close,Open,High,Low,Last,Close,VWAP,Volume,Turnover,%Deliverble",
        ISO + ",AAA,EQ,{p},{o},{h},{l},{o},{c},{o},{v},1.5,0.4",
        "AAA",
    ),
    "NSE without a symbol": Layout(
        '"Date ","series ","OPEN ","HIGH ","LOW ","PREV. CLOSE ","ltp ","close ","52W H ","VALUE "',
        '"{d:%d-%b-%Y}","EQ","{o}","{h}","{l}","{p}","{o}","{c}","99.00","1,23,45,678.50"',
    ),
    "NSE's bhavcopy": Layout(
        "SYMBOL,SERIES,OPEN,HIGH,LOW,CLOSE,LAST,PREVCLOSE,TOTTRDQTY,TIMESTAMP,ISIN,",
        "AAA,BL,9,9,9,9,9,9,5,{d:%d-%b-%Y},INE000A00000,\n"
        "AAA,EQ," + OHLC + ",{o},{p},{v},{d:%d-%b-%Y},INE000A00000,",
        "AAA",
    ),
    "BSE": Layout(
        "Date,Open Price,High Price,Low Price,Close Price,WAP,No.of Shares,No. of Trades,"
        "Total Turnover (Rs.),Deliverable Quantity,Spread High-Low,Spread Close-Open",
        "{d:%d-%B-%Y}," + OHLC + ",{o},{v},7,1.5,5,0.5,-0.1",
    ),
    "B3": Layout(
        "00COTAHIST.2023BOVESPA 20231228",
        "01{d:%Y%m%d}02AAAA3       010"
        + 29 * " "
        + "".join(f"{{n[{k}_]:013.0f}}" for k in "ohloc")
        + 31 * "0"
        + "{n[v]:018d}",
        "AAAA3",
        footer="99COTAHIST.2023BOVESPA 20231228",
    ),
    "MOEX": Layout(
        "history\n\nBOARDID;TRADEDATE;SHORTNAME;SECID;NUMTRADES;VALUE;OPEN;LOW;HIGH;"
        "LEGALCLOSEPRICE;WAPRICE;CLOSE;VOLUME;MARKETPRICE2;MARKETPRICE3;MP2VALTRD;WAVAL",
        f"SMAL;{ISO};Имя;AAAA;1;5;9;9;9;;;9;1;;;0;0\n"
        f"TQBR;{ISO};Имя;AAAA;70;1.5;{{o}};{{l}};{{h}};{{o}};{{o}};{{c}};{{v}};{{o}};{{o}};1.5;0",
        "AAAA",
        encoding="cp1251",
    ),
    "Stooq": Layout(
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>",
        "AAA.US,D,{d:%Y%m%d},000000," + OHLC + ",{v},0",
        "AAA.US",
    ),
    "Stooq in Polish": Layout(
        "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen", f"{ISO},{OHLC},{{v}}"
    ),
    **{
        f"Investing.com, {header.split('|')[1]}": investing(header, date, comma)
        for header, date, comma in (
            ("Date|Price|Open|High|Low|Vol.|Change %", "%m/%d/%Y", False),
            ("Data|Último|Abertura|Máxima|Mínima|Vol.|Var%", "%d.%m.%Y", True),
            ("Datum|Zuletzt|Eröffn.|Hoch|Tief|Vol.|+/- %", "%d.%m.%Y", True),
            ("Date|Dernier|Ouv.| Plus Haut|Plus Bas|Vol.|Variation %", "%d/%m/%Y", True),
            ("Data|Ultimo|Apertura|Massimo|Minimo|Vol.|Var. %", "%d.%m.%Y", True),
            ("Tarih|Şimdi|Açılış|Yüksek|Düşük|Hac.|Fark %", "%d.%m.%Y", True),
            ("Дата|Цена|Откр.|Макс.|Мин.|Объём|Изм. %", "%d.%m.%Y", True),
            ("Tanggal|Terakhir|Pembukaan|Tertinggi|Terendah|Vol.|Perubahan%", "%d/%m/%Y", True),
            ("Ngày|Lần cuối|Mở|Cao|Thấp|KL|% Thay đổi", "%d/%m/%Y", False),
            ("日期|收盘|开盘|高|低|交易量|涨跌幅", "%Y-%m-%d", False),
            ("日付け|終値|始値|高値|安値|出来高|変化率 %", "%Y-%m-%d", False),
            ("날짜|종가|시가|고가|저가|거래량|변동 %", "%Y- %m- %d", False),
        )
    },
    "MetaTrader 4": Layout("", "{d:%Y.%m.%d},00:00," + OHLC + ",{v}"),
    "MetaTrader 5": Layout(
        "<DATE>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\t<VOL>\t<SPREAD>",
        "{d:%Y.%m.%d}\t{o}\t{h}\t{l}\t{c}\t{v}\t0\t2",
        encoding="utf-16",
    ),
    "MetaStock": Layout("", "AAA,{d:%Y%m%d}," + OHLC + ",{v}", "AAA"),
    "Binance": Layout("", "{t}000," + OHLC + ",{v},{t}999,1.5,70,0.5,0.5,0"),
    "Binance, with times": Layout(
        "Open time,Open,High,Low,Close,Volume,Close time,Quote asset volume,Number of trades",
        f"{ISO},{OHLC},{{v}},{ISO} 23:59:59.999,1.5,70",
    ),
    "Kraken": Layout("", "{t}," + OHLC + ",{v},70"),
    "Coinbase": Layout("", "{t},{l},{h},{o},{c},{v}"),
    "Bitfinex": Layout("", "{t}000,{o},{c},{h},{l},{v}"),
    "Tiingo": Layout(
        "date,close,high,low,open,volume,adjClose,adjHigh,adjLow,adjOpen,adjVolume,divCash,"
        "splitFactor",
        ISO + "T00:00:00.000Z,{C},{H},{L},{O},{V},{c},{h},{l},{o},{v},0.0,1.0",
        raw=False,
    ),
    "Alpha Vantage": Layout(
        "timestamp,open,high,low,close,adjusted_close,volume,dividend_amount,split_coefficient",
        f"{ISO},{RAW},{{c}},{{V}},0.0,1.0",
        raw=False,
    ),
    "Polygon": Layout(
        "ticker,volume,open,close,high,low,window_start,transactions",
        "AAA,{v},{o},{c},{h},{l},{n[new_york]}000000000,70",
        "AAA",
    ),
    "Nasdaq": Layout(
        "Date,Close/Last,Volume,Open,High,Low", "{d:%m/%d/%Y},${c},{v},${o},${h},${l}"
    ),
    "yfinance": Layout(
        "Price,Adj Close,Close,High,Low,Open,Volume\nTicker,AAA,AAA,AAA,AAA,AAA,AAA\nDate,,,,,,",
        ISO + ",{c},{C},{H},{L},{O},{V}",
        "AAA",
        raw=False,
    ),
    "quantmod": Layout(
        '"AAA.Open","AAA.High","AAA.Low","AAA.Close","AAA.Volume","AAA.Adjusted"',
        f'"{ISO}",{RAW},{{V}},{{c}}',
        "AAA",
        raw=False,
    ),
}
BARS[[f"{k}_" for k in "ohlc"]] = 100 * BARS[list("ohlc")].to_numpy()
BARS["new_york"] = DAYS.tz_localize("America/New_York").as_unit("s").asi8

_SECONDS = DAYS.as_unit("s").asi8.tolist()
_ROWS = list(zip(_SECONDS, *(BARS[k].tolist() for k in "ohlcv"), strict=True))
_NAMES = {"open": "O", "high": "H", "low": "L", "close": "C", "volume": "V"}
JSON_LAYOUTS = {
    "Polygon": {
        "ticker": "AAA",
        "adjusted": True,
        "results": [dict(zip("tohlcv", (1000 * t, *bar), strict=True)) for t, *bar in _ROWS],
    },
    "Alpha Vantage": {
        "Meta Data": {"1. Information": "Daily Prices", "2. Symbol": "AAA"},
        "Time Series (Daily)": {
            str(day.date()): {
                f"{i}. {k}": str(v) for i, (k, v) in enumerate(zip(_NAMES, bar, strict=True), 1)
            }
            for day, (_, *bar) in zip(DAYS, _ROWS, strict=True)
        },
    },
    "Yahoo": {
        "chart": {
            "result": [
                {
                    "meta": {"symbol": "AAA", "validRanges": ["1d", "5d"]},
                    "timestamp": [t + 48_600 for t in _SECONDS],
                    "indicators": {
                        "quote": [{name: BARS[k].tolist() for name, k in _NAMES.items()}],
                        "adjclose": [{"adjclose": BARS.c.tolist()}],
                    },
                }
            ],
            "error": None,
        }
    },
    "Kraken": {
        "error": [],
        "result": {"AAA": [[*row[:5], row[4], row[5], 70] for row in _ROWS], "last": _SECONDS[-1]},
    },
    "Nasdaq Data Link": {
        "dataset": {
            "dataset_code": "AAA",
            "column_names": ["Date", *_NAMES],
            "data": [[str(day.date()), *bar] for day, (_, *bar) in zip(DAYS, _ROWS, strict=True)],
        }
    },
}
JSON_LAYOUTS = {vendor: json.dumps(document) for vendor, document in JSON_LAYOUTS.items()}
