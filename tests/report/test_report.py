import html
import json
import os
import re
import shutil
import subprocess
import tracemalloc
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import fdes
from fdes._batch.parts import Parts
from fdes._cli.main import main
from fdes._report import words
from fdes._report.page import estimates, layout, panel
from fdes._writing.metadata import TITLES

WILD = "<b>wild</b> & $x^$ {{ 1 }}"
RETURNS = xr.DataArray(
    np.random.default_rng(0).standard_t(5, size=(900, 3)) * [1, 3, 0],
    {"time": pd.bdate_range("2020-01-01", periods=900), "asset": ["calm", WILD, "flat"]},
    attrs={"units": "percent"},
)
FORMAT_1 = Path(__file__).parents[1] / "formats" / "1"
CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_pictures(monkeypatch):
    """Figures are made but not rendered, which is most of a page's time."""
    monkeypatch.setattr(layout, "_source", lambda _: "data:,")


def run(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def report(result=None):
    if result is not None:
        fdes.save(result, "result.nc")
    run("report", "result.nc")
    return Path("result.html").read_text(encoding="utf-8")


def findings(page):
    """Every sentence of the lead and the notes, the answer first."""
    found = re.findall(r'<(?:li|p id="\w+"[^>]*)>(.*)</(?:li|p)>', page)
    return " ".join(map(html.unescape, found))


def lead(page, name):
    [text] = re.findall(rf'id="{name}"[^>]*>([^<]*)<', page)
    return html.unescape(text)


def key_figures(page):
    found = re.findall(r'<dt>(.*)</dt><dd class="value[^>]*>(.*?)</dd>(?:<dd>(.*)</dd>)?', page)
    return [tuple(map(html.unescape, figure)) for figure in found]


def unfolded(page):
    shown = page[page.index("<body>") : page.index("<details>")]
    return html.unescape(re.sub("<summary>.*</summary>", "", shown))


def rows(page):
    found = (re.findall(r"<td[^>]*>(.*?)</td>", row) for row in page.splitlines())
    return [list(map(html.unescape, row)) for row in found if row]


def forecasts(window=300, y=RETURNS, **options):
    return fdes.forecast(y, fdes.Historical(), alpha=0.05, window=window, **options)


def kernel():
    return fdes.FunctionalKernel(neighbors=[300, 600], response_bandwidth=0.5, lags=3).fit(RETURNS)


KINDS = {
    "estimate": lambda: (fit := kernel()).predict(fit.grid(3, directions="PC1")),
    "distribution": lambda: fdes.Historical().fit(RETURNS).distribution([0, 2, 4]),
    "forecast": forecasts,
    "backtest": lambda: fdes.backtest(forecasts()),
    "comparison": lambda: fdes.compare({"long": forecasts(), "<b>short": forecasts(100)}),
    "extremes": lambda: fdes.Extreme().fit(RETURNS, alpha=1e-4).path(),
    "parameters": lambda: kernel().params,
    "fit": lambda: fdes.IntegratedQuantile(3).fit(RETURNS.isel(asset=[1, 2]), alpha=0.1),
}


@pytest.mark.parametrize("kind", [k for k in TITLES if k not in ("portfolio", "curve_test")])
def test_every_kind_has_a_page_that_stands_alone_and_names_the_failed_series(kind):
    page = report(KINDS[kind]())
    first = page[page.index('id="first"') : page.index("<h2>")]
    assert first.count("<img") == 1 and 1 <= len(key_figures(page)) <= 4
    assert "flat" in unfolded(page)
    assert lead(page, "answer") and lead(page, "verdict")
    assert lead(page, "date") == "As of 2023-06-13"
    assert not re.search(r"Historical\(|Kernel|Extreme\(|n_observations", unfolded(page))
    assert "<b>" not in page and any(WILD in cell for cell in map(html.unescape, page.splitlines()))
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(link.startswith(("data:", "#")) for link in links)
    assert not any("nan" in cell.split() for row in rows(page) for cell in row)


def test_a_curve_tests_page_has_each_p_value_and_why_one_is_missing():
    page = report(tested := fdes.curve_test(RETURNS))
    assert "1 not tested: the series is constant" in findings(page)
    assert rows(page)[0][1] == layout.p_value(float(tested.p_value.min())).text


def test_the_numbers_are_those_of_the_result(no_pictures):
    losses = xr.DataArray(np.arange(1.0, 1001.0), dims="time", attrs={"units": "EUR"})
    page = report(fdes.Historical().fit(losses, tail="upper").predict())
    assert "exceeds 975 EUR (VaR) with a probability of 2.5%" in findings(page)
    assert rows(page)[0][:3] == ["2.5%", "975.0", "988.0"]


def test_forecasts_are_backtested(no_pictures):
    result = forecasts()
    text, hits = findings(report(result)), int((result.loss > result.VaR).sel(asset="calm").sum())
    assert f"The backtest of {WILD} passed (p = " in text
    assert f"{hits} of 600 losses exceeded VaR, where 30.0 were expected" in text
    assert text.startswith(f"The riskier of the two is {WILD}")


def test_understated_risk_is_called_out(no_pictures):
    result = forecasts().sel(asset="calm", alpha=0.05)
    page = report(result.assign(VaR=result.VaR / 2, ES=result.ES / 2))
    assert re.search('id="verdict" class="bad">.*VaR is probably too low', page)
    assert "traffic light is red" in findings(page)
    assert "FAILED: too many hits, so VaR is too low" in findings(page)
    verdicts = [row[-1] for row in rows(page) if row[0] == "Number of hits"]
    assert verdicts == ["FAILED: risk is understated"]


def test_the_first_screen_has_the_figures_and_the_verdict_of_one_series(no_pictures):
    result = forecasts().isel(asset=[0, 1]).assign_coords(asset=["calm", "wild"])
    result["VaR"].loc[{"asset": "calm"}] /= 3
    result["VaR_next"].loc[{"asset": "wild"}] = 1_234_567
    result["ES_next"].loc[{"asset": "wild"}] = 1.25 * result.ES.sel(asset="wild")[-1].values
    page, wild = report(result), result.sel(asset="wild")
    var, es, hits = key_figures(page)
    assert var[:2] == ("wild: VaR 95%, next day", "1.23m%")
    assert es[1:] == (f"{wild.ES_next.item():#.3g}%", "up 25% from the day before")
    assert hits[1:] == (str((wild.loss > wild.VaR).sum().item()), "30.0 expected in 600 forecasts")
    said = lead(page, "verdict")
    assert said.startswith("The backtest of wild passed") and said.endswith("calm FAILED at 95%.")
    assert 'id="verdict" class="doubt"' in page and not re.search("green|met", said)
    assert key_figures(report(result.isel(time=slice(-1))))[1][2] == ""  # Yesterday is cut off.


def test_a_grid_cut_down_to_one_direction_has_a_page(no_pictures):
    fit = fdes.ProductKernel(lags=2).fit(RETURNS[:, 0], alpha=0.1)
    es = (risk := fit.predict(fit.grid(3)).isel(direction=1)).ES
    assert [figure[1] for figure in key_figures(report(risk))] == [
        f"{end:#.3g}%" for end in (es.min().item(), es.max().item())
    ]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.012345, "0.0123"),
        (-12.35001, "-12.4"),
        (12_345, "12,300"),
        (999_600, "1.00m"),
        (4.561e9, "4.56bn"),
    ],
)
def test_large_figures_have_three_digits(value, text):
    assert words.rounded(value) == text


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (
            "a jump in A--B. Moves should stay; for splits use --drop-splits.",
            "a jump in A--B. Moves should stay.",
        ),
        ("holes. Use x=True (--interpolate). Or wait.", "holes. Or wait."),
        ("prices are guessed (--holds).", "prices are guessed."),
    ],
)
def test_a_warning_keeps_its_finding_and_loses_its_flags(message, shown):
    assert words.without_flags(message) == shown


def test_without_a_next_period_the_last_forecast_leads(no_pictures):
    result = forecasts().drop_vars(["VaR_next", "ES_next", "status_next"])
    assert f"{WILD}: in the last forecast (2023-06-13)" in findings(report(result))


def test_a_comparison_names_the_winner(no_pictures):
    good = forecasts().sel(asset="calm")
    bold = good.assign(VaR=good.VaR / 3, ES=good.ES / 3)
    page = report(fdes.compare({"bold": bold, "good": good}))
    assert "good has the best mean FZ0" in lead(page, "answer")
    assert "good is clearly better than bold. So prefer the figures of good" in lead(
        page, "verdict"
    )


def test_extremes_are_reported_at_the_chosen_k(no_pictures):
    fit = fdes.Extreme(k=40).fit(RETURNS, alpha=1e-4)
    es = fit.predict().ES.sel(asset=WILD).item()
    assert f"averages {es:#.3g}% (ES)" in findings(report(fit.path()))
    assert "leaves out the chosen k of calm" in findings(report(fit.path(k=range(10, 30))))


def test_a_regression_says_which_covariates_matter(no_pictures):
    random = np.random.default_rng(1)
    X = pd.DataFrame({"rate": random.normal(size=900), "noise": random.normal(size=900)})
    y = 0.001 * random.normal(size=900) - 2 * X["rate"]
    page = report(fit := fdes.InterquantileRegression([(0, 0.2), (0, 1)]).fit(y.rename("pnl"), X))
    said = "For pnl, the mean below the 0.2 quantile falls by 2.00 per unit of rate."
    assert lead(page, "answer") == said and "<h1>Regression of pnl</h1>" in page
    assert f"(Wald test, p = {fit.wald().p_value:.3f})" in lead(page, "verdict")


def test_a_filtered_regression_shows_its_test_and_its_units(no_pictures):
    model = fdes.Filtered(fdes.InterquantileRegression([(0, 0.2), (0.8, 1)], lags=1), "ewma")
    page = report(fit := model.fit(RETURNS[:, 0]))
    assert f"(Wald test, p = {fit.wald().p_value:.3f})" in lead(page, "verdict")
    assert "Regression of calm" in page and "in units of its volatility" in unfolded(page)


@pytest.mark.parametrize("options", [["--surface"], ["--bootstrap", "3"]])
def test_what_the_command_line_estimates_has_a_page(no_pictures, options):
    (100 * np.exp(RETURNS[:, :2].cumsum("time") / 100)).to_pandas().to_csv("prices.csv")
    run("estimate", "prices.csv", "-o", "result.nc", "--points", "3", *options)
    es = fdes.load("result.nc").ES_next.sel(asset=WILD).item()
    assert f"averages {es:#.3g}% (ES)" in findings(report())


def test_two_batch_dimensions_and_scenarios(no_pictures):
    y = xr.concat([RETURNS, 2 * RETURNS], pd.Index(["half", "full"], name="size"))
    fit = fdes.ProductKernel(lags=1).fit(y, alpha=0.2)
    assert f"is full, {WILD}, query " in findings(report(fit.predict([[0.0], [0.1]])))


def test_a_big_panel_leads_with_the_riskiest_and_the_failed_and_is_never_loaded(
    no_pictures, monkeypatch
):
    count, small = 3000, forecasts().drop_vars("pit")
    big = small.isel(asset=np.r_[np.zeros(count - 2, int), 2, 1])
    monkeypatch.setattr(panel, "_VALUES_PER_BLOCK", 2**10)  # So that dask is imported too.
    report(small)  # Imports and compiled code are not the report's memory.
    fdes.save(big.assign_coords(asset=[f"S{i}" for i in range(count)]), "result.nc")
    monkeypatch.setattr(estimates, "_MOST_BACKTESTED", 2**18)
    monkeypatch.setattr(estimates, "_MOST_IN_FULL", 5)
    monkeypatch.setattr(panel, "_VALUES_PER_BLOCK", 2**18)
    tracemalloc.start()
    try:
        page = report()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < big.ES.nbytes
    assert findings(page).startswith("The riskiest of 2,999 is S2999")
    assert "5 riskiest series alone" in findings(page)
    assert {row[0] for row in rows(page)} >= {f"S{i}" for i in range(count)}
    assert ["S2998", "601", "601", "the series is constant"] in rows(page)


MANY = RETURNS.isel(asset=np.zeros(30, int)).assign_coords(asset=[f"S{i}" for i in range(30)])
MANY = MANY[-420:] * np.arange(1.0, 31.0)
PANELS = {
    "estimate": lambda: fdes.Historical().fit(MANY).predict(),
    "distribution": lambda: fdes.Historical().fit(MANY).distribution([0, 2]),
    "backtest": lambda: fdes.backtest(forecasts(y=MANY), tests="kupiec"),
    "comparison": lambda: fdes.compare({"a": forecasts(y=MANY), "b": forecasts(100, MANY)}),
    "extremes": lambda: fdes.Extreme(k=20).fit(MANY, alpha=1e-3).path(k=[20]),
    "fit": lambda: fdes.Historical().fit(MANY),
    "regression": lambda: fdes.InterquantileRegression([(0, 0.5), (0.5, 1)], lags=1).fit(MANY),
}


@pytest.mark.parametrize("kind", PANELS)
def test_a_panel_shows_every_series_without_a_fold(no_pictures, kind):
    shown = unfolded(report(PANELS[kind]()))
    assert 'class="listing"' in shown
    assert {row[0] for row in rows(shown)} >= set(MANY.asset.values)


def test_the_picture_of_a_panel_has_each_of_its_series(monkeypatch):
    drawn = []
    monkeypatch.setattr(layout.Section, "picture", lambda _, figures, __: drawn.extend(figures))
    report(risk := PANELS["estimate"]())
    np.testing.assert_allclose(drawn[0].axes[0].lines[0].get_ydata(), risk.ES[:4:-1, 0])


def test_the_verdict_on_a_panel_of_forecasts_counts_every_series(no_pictures):
    result = forecasts().isel(asset=np.ones(30, int)).assign_coords(asset=MANY.asset)
    result["ES_next"] *= np.arange(1.0, 31.0)[:, None]
    result["VaR"].loc[{"asset": ["S0", "S1", "S2"]}] /= 5  # Among those of least risk.
    assert "3 of 30 series FAILED" in lead(report(result), "verdict")


def test_the_answer_names_the_horizon(no_pictures):
    page = report(fdes.Historical().fit(RETURNS[:, 0], horizon=10).predict())
    assert "ver the next 10 periods" in lead(page, "answer")


def test_warnings_about_the_data_reach_the_page_from_every_kind_of_run(no_pictures, monkeypatch):
    prices = 100 * np.exp(MANY[:, :3].cumsum("time") / 100).to_pandas()
    (clean := prices.copy()).to_csv("clean.csv")
    prices.iloc[300:, 2] /= 2
    prices.to_csv("prices.csv")
    prices[:-5].to_csv("earlier.csv")
    Path("book.csv").write_text("name,value\nS0,1000\nS2,500\n")
    walk = "--model historical --min-train 100 --chunk 1"

    def page_of(line):
        run(*line.split(), "-o", "result.nc")
        return unfolded(report())

    with monkeypatch.context() as broken:  # Leaves every chunk for --resume.
        broken.setattr(Parts, "join", Mock(side_effect=OSError("disk full")))
        run(*f"forecast earlier.csv {walk} -o result.nc".split(), code=1)
    split = f"splits in 1 series: S2 on {clean.index[300]:%Y-%m-%d}"
    assert page_of(f"forecast earlier.csv {walk} --resume").count(split) == 1
    assert "--drop-splits" not in report() and '<details id="warnings">' in report()
    assert page_of("forecast prices.csv --update result.nc").count(split) == 1
    shutil.copy("result.nc", "forecasts.nc")
    for line in (
        "backtest forecasts.nc --test kupiec",
        "estimate prices.csv --model historical --chunk 1",
        "extremes prices.csv",
        "portfolio prices.csv book.csv --model historical --no-record",
    ):
        assert page_of(line).count(split) == 1, line
    assert "splits" not in page_of("forecast clean.csv --update forecasts.nc --recompute")


@pytest.mark.parametrize("path", sorted(FORMAT_1.glob("*.nc")), ids=lambda path: path.stem)
def test_a_file_of_the_first_format_has_a_page(no_pictures, path):
    fdes.report(path, "old.html")
    page = Path("old.html").read_text(encoding="utf-8")
    assert re.search(r"\d", lead(page, "answer")) and lead(page, "verdict")


def test_bad_input_is_refused_and_nothing_is_written():
    result = fdes.backtest(forecasts(), tests="kupiec")
    fdes.save(result, "good.nc")
    fdes.save(RETURNS, "returns.nc")
    fdes.save(result.drop_vars("hits"), "part.nc")
    fdes.save(result.isel(test=0), "slice.nc")
    Path("table.csv").write_text("a,b\n1,2\n")
    before = set(Path().iterdir())
    for line, message in {
        "absent.nc": "no such file",
        "table.csv": "not netCDF",
        "returns.nc": "not a result of fdes",
        "part.nc": "not a complete result",
        "slice.nc": "cut down to one test",
        "good.nc -o returns.nc": "end its name with .html",
        "good.nc -o absent/page.html": "does not exist",
    }.items():
        assert message in run("report", *line.split(), code=2)
    assert set(Path().iterdir()) == before


# The page allows no script but its own, so a frame around it does the measuring.
FRAME = """<body onload="
  const pages = [...document.querySelectorAll('iframe')].map(frame => frame.contentDocument);
  for (const page of pages) page.querySelectorAll('details').forEach(one => one.open = true);
  const overruns = e => e.scrollWidth > e.clientWidth || e.getBoundingClientRect().right > 390;
  const boxes = page => [...page.querySelectorAll('html, .scroll, img')];
  const overflow = pages.map(page => boxes(page).filter(overruns).length);
  const page = pages[0], box = page.querySelector('.listing'), search = box.querySelector('input');
  const names = () => [...box.querySelectorAll('td:first-child')].map(cell => cell.textContent);
  const after = i => (box.querySelectorAll('th button')[i].click(), names());
  const orders = [names(), after(3), after(3), after(0)];
  search.value = 'WILD';
  search.dispatchEvent(new Event('input'));
  document.body.textContent = JSON.stringify({
    drawn: [...page.images].map(image => image.naturalWidth > 0),
    orders, found: names(), overflow,
    bold: page.querySelectorAll('b').length,
    fetched: page.defaultView.performance.getEntriesByType('resource').map(entry => entry.name),
  })">"""


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_on_a_phone_nothing_scrolls_sideways_and_a_table_sorts(tmp_path, monkeypatch):
    y = RETURNS.isel(asset=[0, 1, 2, 0, 0]) * [1, 1, 1, 900, 40]
    y = y.assign_coords(asset=["calm", WILD, "flat", "S9", "S10"])
    fdes.report(fdes.Historical().fit(y).predict(), "0.html")
    wide = "data:image/svg+xml,<svg xmlns='http://www.w3.org/2000/svg' width='999' height='99'/>"
    monkeypatch.setattr(layout, "_source", lambda _: wide.replace(" ", "%20"))
    long = RETURNS[:, :2].assign_coords(asset=["L" * 70, WILD])
    fdes.report(fdes.backtest(forecasts(y=long), tests="kupiec", keep_record=True), "1.html")
    fdes.report(KINDS["distribution"](), "2.html")
    frames = (f'<iframe src="{i}.html" width="390"></iframe>' for i in range(3))
    Path("frame.html").write_text(FRAME + "".join(frames))
    unwanted = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["--headless", "--no-first-run", "--allow-file-access-from-files", "--dump-dom"]
    flags += [f"--disable-{feature}" for feature in unwanted]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    places = [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frame.html").as_uri()]
    shown = subprocess.run([CHROMIUM, *flags, *places], capture_output=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search(r'\)">(.*)</body>', shown.decode(), re.S)[1]))
    by_risk = ["S9", "S10", WILD, "calm"]
    by_name = [WILD, "calm", "flat", "S9", "S10"]
    assert seen.pop("orders") == [*[[*by_risk, "flat"]] * 2, [*by_risk[::-1], "flat"], by_name]
    assert seen == {"drawn": [True], "found": [WILD], "bold": 0, "overflow": [0] * 3, "fetched": []}


@pytest.mark.filterwarnings("ignore::fdes.EstimationWarning")
def test_a_wald_test_has_a_page():
    x = np.random.default_rng(1).normal(size=900)
    y, X = RETURNS + np.outer(x, [1, 3, 0]), pd.DataFrame({"x": x}, RETURNS.time.values)
    test = fdes.InterquantileRegression([(0, 0.2)]).fit(y, X).wald("zero")
    assert "rejected at 5% in 2 of 2 series" in lead(report(test), "answer")
    assert "rejected at 5% (p < 0.001)" in lead(report(test.isel(asset=0)), "answer")
    assert "could not be run" in lead(report(test.isel(asset=[2])), "answer")


def test_a_series_that_ends_early_is_named_in_the_lead(no_pictures):
    y = RETURNS[:, :2].copy()
    y[-30:, 0] = np.nan
    page = report(fdes.Historical().fit(y).predict())
    assert "The data of calm end before 2023-06-13." in unfolded(page)
