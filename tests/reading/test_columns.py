"""Which columns are series, and which numbers are codes, on files of each vendor's kind."""

import numpy as np
import pandas as pd
import pytest

import fdes
from fdes._reading.load import load_panel
from fdes._reading.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::fdes.DataWarning")


class Market:
    """Independent prices and returns, and the bars of the first price."""

    def __init__(self, rows, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.days = pd.bdate_range("2021-03-01", periods=rows, unit="ns", name="date")
        self.prices = (50 * np.exp(rng.normal(0, 0.012, (9, rows)).cumsum(axis=1))).round(2)
        self.returns = rng.normal(0, 1, (9, rows)).round(2)
        close = self.prices[0]
        opening = (np.r_[50, close[:-1]] * np.exp(rng.normal(0, 0.002, rows))).round(2)
        high = (np.maximum(opening, close) + rng.uniform(0, 0.4, rows)).round(2)
        low = (np.minimum(opening, close) - rng.uniform(0, 0.4, rows)).round(2)
        self.columns = {
            **{"o": opening, "h": high, "l": low, "c": close, "m": ((high + low) / 2).round(2)},
            "v": rng.lognormal(13, 0.5, rows).astype(int),
            "n": rng.poisson(rng.lognormal(4, 0.5, rows)),
            "u": close
            * np.where(np.arange(rows) < rows // 2, 2, 1),  # Before allowing for a split.
            "d": np.diff(close, prepend=50).round(2),
            **{name: self.prices[i] for i, name in enumerate("ABCDEFG", 1)},
            **{str(i): self.returns[i] for i in range(9)},
        }

    def frame(self, header, letters):
        names = header.split(",")
        return pd.DataFrame(np.array([self.columns[x] for x in letters]).T, self.days, names)


# The header, the column under each name, and the columns that are series.
HEADERS = [
    ("Open,High,Low,Close,Adj. Close**", "ohluc", "c"),
    ("Close,Close [adj.]", "uc", "c"),
    ("Close (unadjusted),Close", "uc", "c"),
    ("Unadjusted Close,Close,Volume", "ucv", "c"),
    ("closeunadj,closeadj", "uc", "c"),
    ("Close,Split-adjusted close", "uc", "c"),
    ("Close,Close (adjusted for splits and dividends)", "uc", "c"),
    ("Kurs,Kurs (bereinigt)", "uc", "c"),
    ("PX_LAST,PX_LAST_ADJ", "uc", "c"),
    ("收盘价,后复权收盘价", "uc", "c"),
    ("Close,Volume,Corrected", "uvc", "c"),
    ("AAA Close,AAA Close (adj),BBB Close,BBB Close (adj)", "ucAA", "cA"),
    ("Close (AAA),Volume (AAA),Close (BBB),Volume (BBB)", "cvAn", "cA"),
    ("Price [DAX],Price [CAC]", "cA", "cA"),
    ("Close (USD),Close (EUR)", "cA", "cA"),
    ("Close,Close", "cA", "cA"),
    ("Close_x,Close_y", "cA", "cA"),
    ("Close (Last),Open,High,Low,Volume (000s)", "cohlv", "c"),
    ("BidOpen,BidHigh,BidLow,BidClose,AskClose", "ohlch", "c"),
    ("open_ask,close_ask,open_bid,close_bid", "hhoc", "c"),
    ("bid_close,mid_close,ask_close", "lch", "c"),
    ("volume,mid.o,mid.h,mid.l,mid.c", "nohlc", "c"),
    ("AAA,AAA_adj,BBB (adjusted),BBB", "ucAA", "cA"),
    ("AAA (Close),AAA (Volume),BBB (Close),BBB (Volume)", "cvAn", "cA"),
    ("Price,Open,High,Low,Vol.,Change %", "cohlvd", "c"),
    ("NAV,Change", "cd", "c"),
    ("Last,High,Low", "chl", "c"),
    ("Open,High,Low,Close,Volume,SPX,VIX", "ohlcvAB", "c"),
    ("Mở cửa,Cao nhất,Thấp nhất,Đóng cửa,Khối lượng", "ohlcv", "c"),
    ("Päätös,Avaus,Ylin,Alin,Vaihto", "cohlv", "c"),
    ("a,b,c,d,e,f", "lhomcv", "c"),
    ("AAA,LOW,NAV", "ABC", "ABC"),
    ("LOW,NAV,OPEN,MAX,MIN,AAA,BBB", "ABCDEFG", "ABCDEFG"),
    ("Mid,Low,High", "012", "012"),
    ("Market,Size,Value,Momentum", "0123", "0123"),
    ("Value,Size", "01", "01"),
    ("Small Low,Small Mid,Small High,Big Low,Big Mid,Big High", "012345", "012345"),
    ("Low Vol,High Vol,Low Value,High Value", "0123", "0123"),
    ("AAA,BBB,CCC,DDD", "ABCD", "ABCD"),
    ("AAA,VOL,BBB", "ABC", "ABC"),
    ("AAA,AAA Volume,BBB,BBB Volume", "AvBn", "AB"),
    ("EURUSD,Ticks", "An", "A"),
    ("AAA,BBB,Aantal", "ABv", "AB"),
    ("Fund,Number of trades", "0n", "0"),
]


@pytest.mark.parametrize("rows", [30, 600])
@pytest.mark.parametrize(("header", "letters", "series"), HEADERS, ids=[h[0] for h in HEADERS])
def test_the_series_among_the_columns(tmp_path, rows, header, letters, series):
    market = Market(rows)
    market.frame(header, letters)[:: 1 if rows == 30 else -1].to_csv(tmp_path / "a.csv")
    expected = [market.columns[letter] for letter in series]
    np.testing.assert_array_equal(fdes.read(tmp_path / "a.csv").T, expected)


@pytest.mark.parametrize("letters", ["ohlcv", "ochlv", "lhocv", "cohlv"])
def test_bars_with_no_header_in_any_order(tmp_path, letters):
    market = Market(40)
    market.frame("a,b,c,d,e", letters).to_csv(tmp_path / "a.csv", header=False)
    bars = fdes.read_bars(tmp_path / "a.csv").to_dataarray().squeeze()
    np.testing.assert_array_equal(bars, [market.columns[letter] for letter in "ohlcv"])


def test_bars_under_unknown_names_in_a_long_table(tmp_path):
    markets = {"X": Market(40, 1), "Y": Market(40, 2)}
    frames = [m.frame("p,q,r,s,t", "chlov").assign(papel=name) for name, m in markets.items()]
    pd.concat(frames).sort_index(kind="stable").to_csv(tmp_path / "a.csv")
    expected = [market.columns["c"] for market in markets.values()]
    np.testing.assert_array_equal(fdes.read(tmp_path / "a.csv").T, expected)


def test_tickers_that_are_words_for_fields_under_two_rows(tmp_path):
    markets = {name: Market(30, i) for i, name in enumerate(["LOW", "OPEN", "BID", "NAV", "A"])}
    frames = {name: m.frame("Open,High,Low,Close,Volume", "ohlcv") for name, m in markets.items()}
    pd.concat(frames, axis=1).swaplevel(axis=1).to_csv(tmp_path / "a.csv")
    bars = fdes.read_bars(tmp_path / "a.csv").to_dataarray().transpose("asset", "time", ...)
    assert list(bars.asset) == list(markets)
    np.testing.assert_array_equal(bars, list(frames.values()))


def test_fields_as_the_names_of_a_long_table(tmp_path):
    frame = Market(30).frame("open,close,volume", "ocv")
    frame.stack().rename_axis(["date", "field"]).rename("value").to_csv(tmp_path / "a.csv")
    np.testing.assert_array_equal(fdes.read(tmp_path / "a.csv"), frame[["close"]])


def test_a_bar_whose_close_is_unclear_is_refused(tmp_path):
    close = Market(40).prices[0]
    frame = pd.DataFrame({"p": close, "q": close - 0.1, "r": close + 0.3, "s": close - 0.3})
    frame.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(fdes.InputError, match=r"'p', 'q' could be the close.*value_column"):
        fdes.read(tmp_path / "a.csv")


def test_the_points_of_a_curve_are_no_bar(tmp_path):
    market = Market(200)
    curve = market.prices[0][:, None] / 20 + 0.02 * np.arange(6)
    curve += market.rng.normal(0, 0.003, curve.shape)
    pd.DataFrame(curve, market.days, [f"y{i}" for i in range(6)]).to_csv(tmp_path / "a.csv")
    np.testing.assert_array_equal(fdes.read(tmp_path / "a.csv"), curve)


def test_counts_are_left_out_with_a_warning_and_can_be_kept(tmp_path):
    Market(30).frame("AAA,News", "An").to_csv(path := tmp_path / "a.csv")
    with pytest.warns(fdes.DataWarning, match="left out 'News'"):
        fdes.read(path)
    assert fdes.read(path, columns=["AAA", "News"]).shape == (30, 2)
    assert load_panel([path], Request(keep_counts=True)).labels == ["AAA", "News"]


def write(frame, path):
    writers = {".csv": frame.to_csv, ".parquet": frame.to_parquet, ".xlsx": frame.to_excel}
    if path.suffix == ".nc":
        frame.rename_axis(columns="asset").stack().to_xarray().rename("x").to_netcdf(path)
    else:
        writers[path.suffix](path)
    return path


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".nc"])
@pytest.mark.parametrize("code", [-66, -88, -99, -99.99, -999, -9999.99, 99999, 1e20])
def test_a_sentinel_goes_and_a_crash_beside_it_stays(tmp_path, suffix, code):
    frame = Market(60).frame("A,B", "01")
    frame.iloc[10, 0], frame.iloc[20, 0] = -61.37, code
    frame = frame.astype("float32" if suffix == ".parquet" else float)
    with pytest.warns(fdes.DataWarning, match="means missing"):
        array = fdes.read(write(frame, tmp_path / f"a{suffix}"))
    frame.iloc[20, 0] = np.nan
    np.testing.assert_array_equal(array, frame)


@pytest.mark.parametrize("spread", [30, 100, 1000])
def test_amounts_that_happen_to_equal_a_code_stay(tmp_path, spread):
    amounts = (spread * np.random.default_rng(0).standard_t(4, 2000)).round()
    amounts[:6] = -66, -77, -99, -44, -55, -88
    pd.Series(amounts, name="P&L").to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_array_equal(fdes.read(tmp_path / "a.csv")[:, 0], amounts)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".nc"])
def test_a_minus_sign_on_a_price_is_a_flag(tmp_path, suffix):
    market = Market(200)
    frame = market.frame("10001,10002", "AB")
    flagged = frame * np.where(market.rng.random(frame.shape) < [0.02, 0.6], -1, 1)
    with pytest.warns(fdes.DataWarning, match="minus sign"):
        np.testing.assert_array_equal(fdes.read(write(flagged, tmp_path / f"a{suffix}")), frame)


def test_a_stock_that_never_traded_and_a_zero_price(tmp_path):
    frame = Market(30).frame("PRC", "A")
    frame.iloc[4] = 0
    np.testing.assert_array_equal(
        fdes.read(write(-frame, tmp_path / "a.csv")), frame[frame["PRC"] > 0]
    )


def test_numbers_that_are_truly_negative_keep_their_sign(tmp_path):
    market = Market(300)
    oil = market.prices[0] / 2.5
    oil[100:102] = -37.63, 10.01
    for values in (
        oil,
        market.prices[1] - np.median(market.prices[1]),
        -market.prices[2],
        market.rng.choice([-100, 100], 300) + market.rng.normal(0, 1, 300).round(2),
    ):
        frame = pd.DataFrame({"Close" if values is oil else "A": values}, market.days)
        np.testing.assert_array_equal(fdes.read(write(frame, tmp_path / "a.csv")), frame)


def test_a_sparse_long_table_is_refused_before_it_fills_memory(tmp_path):
    times = pd.date_range("2021-03-01", periods=12_000, freq="s")
    names = [f"S{i % 4000}" for i in range(len(times))]
    pd.DataFrame({"ticker": names, "price": 1.5}, times).to_csv(tmp_path / "a.csv")
    with pytest.raises(fdes.InputError, match=r"4,000 series share few.*limit.*columns="):
        fdes.read(tmp_path / "a.csv")
    assert fdes.read(tmp_path / "a.csv", columns=["S7", "S3"]).shape == (6, 2)


def test_the_close_method_of_a_dataset_is_not_taken_for_its_prices():
    bars = fdes.read_bars(fdes.datasets.path("bars"))
    with pytest.raises(fdes.InputError, match=r"write data\['close'\]"):
        fdes.returns(bars.close)
