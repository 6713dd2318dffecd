"""report.html in a real browser."""

import json
import shutil
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import needs

from pipeline.cli import main

pytestmark = [pytest.mark.slow, needs("chromium")]
MARKUP = "</script><img src=x onerror=\"document.title='run'\"><b>&amp;"
BROKEN_WORDS = r"""() => [...document.querySelectorAll("td, th")]
    .flatMap(cell => [...cell.childNodes])
    .filter(node => node.nodeType === Node.TEXT_NODE)
    .flatMap(node => [...node.data.matchAll(/\d+\.\d+|[A-Za-z]+/g)].filter(word => {
        const range = new Range();
        range.setStart(node, word.index);
        range.setEnd(node, word.index + word[0].length);
        return new Set([...range.getClientRects()].map(box => box.top)).size > 1;
    }).map(word => word[0]))"""
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("page")
    config = {
        "noise": ["laplace", "binary", "<i>n</i>"],
        "solver": ["vamp", "noise_vamp", MARKUP],
        "noises": {"<i>n</i>": {"_target_": "pipeline.priors.Uniform"}},
        "solvers": {MARKUP: {"_target_": "pipeline.solvers.Gamp"}},
        "snr_db": [0, 10, 20, 30],
        "rho": [0.9, 0.95],
    }
    flags = ["--name", "vamp=<u>Theirs</u>", "--baseline", "noise_vamp"]  # with losses for gains
    (home / "experiment").mkdir()
    (home / "experiment/odd.yaml").write_text(f"# @package _global_\n{json.dumps(config)}")
    small = ["m=100", "n=200", "trials=4", "cluster=inline", "report=false"]
    assert main(["run", "-cd", str(home), "experiment=odd", *small, f"out={home}/run"]) == 0
    assert main(["report", f"{home}/run", *flags, "--out", f"{home}/out"]) == 0
    (home / "alone").mkdir()
    shutil.copy(home / "out/report.html", home / "alone")
    return home


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


@pytest.fixture
def visit(browser, folder):
    """Open the page. It must log no error, and ask for no other file."""
    faults = []

    def opened(name="alone", **options):
        address = (folder / name / "report.html").as_uri()
        page = browser.new_context(offline=True, **options).new_page()
        page.on("pageerror", faults.append)
        page.on("console", faults.append)
        page.on(
            "request", lambda each: each.url.startswith((address, "data:")) or faults.append(each)
        )
        page.goto(address)
        return page

    yield opened
    for context in browser.contexts:
        context.close()
    assert not faults


def figure_of(page, name):
    return page.locator("figure", has_text=f"figures/{name}.pdf")


def heights(figure):
    boxes = [
        each.bounding_box() for each in figure.locator(".series").first.locator(".point").all()
    ]
    return pd.Series([box["y"] for box in boxes])


def test_a_solver_can_be_hidden_everywhere_and_brought_back(visit):
    page = visit()
    figure, rows = (
        figure_of(page, "nrmse-snr_db-laplace-rho=0.95"),
        page.locator(".scroll tbody tr:visible"),
    )
    assert (figure.locator(".point").count(), rows.count()) == (12, 72)
    assert page.locator("figure[data-solver=noise_vamp]:visible").count() > 0
    page.locator(".solvers").get_by_label("VAMP with noise prior").uncheck()
    assert (figure.locator(".point").count(), rows.count()) == (8, 48)
    assert page.locator("figure[data-solver=noise_vamp]:visible").count() == 0
    drawn = {each.partition("; SNR")[0] for each in figure.locator("title").all_text_contents()}
    assert drawn == {"<u>Theirs</u>", MARKUP}
    titles = page.locator(".point title").all_text_contents()
    assert not any(each.startswith("VAMP with noise prior") for each in titles)
    figure.get_by_label("VAMP with noise prior").check()
    assert (figure.locator(".point").count(), rows.count()) == (12, 72)
    assert page.locator(".solvers").get_by_label("VAMP with noise prior").is_checked()


def test_points_lie_where_the_csv_says_on_either_scale(visit, folder):
    figure = figure_of(visit(), "nrmse-snr_db-binary-rho=0.95")
    table = pd.read_csv(folder / "out/summary.csv")
    values = table.query("noise == 'binary' and rho == 0.95 and solver == 'vamp'").nrmse_mean
    values = values.reset_index(drop=True)
    assert heights(figure).corr(values.transform("log")) < -0.9999
    assert "exact" in figure.locator(".y-tick").all_text_contents()
    figure.get_by_label("log y").uncheck()
    assert heights(figure).corr(values) < -0.9999
    assert "0" in figure.locator(".y-tick").all_text_contents()


def test_every_chart_has_ticks_and_all_its_points_inside_it_on_every_scale(visit):
    page = visit()
    check = """() => [...document.querySelectorAll(".plot")].every(plot => {
        const box = plot.getBoundingClientRect(), points = [...plot.querySelectorAll(".point")];
        const ticks = plot.querySelectorAll(".y-tick");
        return points.length && ticks.length > 1 && points.every(each => {
            const at = each.getBoundingClientRect();
            return at.left > box.left + 40 && at.right < box.right && at.bottom < box.bottom;
        });
    })"""
    assert page.evaluate(check)
    page.locator("[name^=log-]").evaluate_all("boxes => boxes.forEach(each => each.click())")
    assert page.evaluate(check)
    for box in page.locator(".solvers input").all():
        box.uncheck()
    assert page.locator(".point").count() == 0


def test_a_points_values_by_mouse_touch_and_keys(visit, folder):
    table = pd.read_csv(folder / "out/summary.csv").set_index(["noise", "rho", "solver", "snr_db"])
    figure = figure_of(visit(has_touch=True), "nrmse-snr_db-laplace-rho=0.95")
    points, readout = figure.locator(".series").first.locator(".point"), figure.locator("output")
    for snr, act in (
        (0, lambda: points.nth(0).hover(force=True)),
        (20, lambda: points.nth(2).tap(force=True)),
        (30, lambda: figure.locator(".plot").press("ArrowRight")),
    ):
        act()
        row = table.loc["laplace", 0.95, "vamp", snr]
        assert readout.inner_text().startswith(
            f"<u>Theirs</u>; SNR (dB): {snr}; Mean NRMSE: {row.nrmse_mean:.4g}, 95% interval"
            f" {row.nrmse_mean_low:.4g} to {row.nrmse_mean_high:.4g}, theory "
            f"{row.nrmse_theory:.4g}; 4 finished"
        )


def test_the_csv_downloads_from_the_page_alone(visit, folder):
    page = visit()
    with page.expect_download() as download:
        page.get_by_text("Download the CSV").click()
    assert download.value.suggested_filename == "summary.csv"
    assert Path(download.value.path()).read_bytes() == (folder / "out/summary.csv").read_bytes()


def test_markup_stays_text_in_every_control(visit):
    page = visit()
    figure = figure_of(page, "nrmse-snr_db-laplace-rho=0.95")
    figure.locator(".plot").press("ArrowRight")
    for _ in range(8):
        figure.locator(".plot").press("ArrowRight")
    for place in (figure.locator("output"), figure.locator(".controls"), page.locator(".solvers")):
        assert MARKUP in place.inner_text()
    figure.get_by_label(MARKUP).uncheck()
    assert figure.locator(".point").count() == 8
    assert page.locator("b, i, u, img[onerror]").count() == 0
    assert page.title() == "vampbench report"


@pytest.mark.parametrize("width", [320, 390])
def test_on_a_phone_the_table_starts_with_results_and_breaks_no_word(visit, width):
    page = visit(viewport={"width": width, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == width
    result = page.locator(".scroll tbody tr").first.locator(".number").first
    box = result.bounding_box()
    assert float(result.inner_text()) > 0 and box["x"] + box["width"] <= width - 16
    assert page.evaluate(BROKEN_WORDS) == []


def test_without_scripts_the_figures_still_show(visit):
    page = visit(java_script_enabled=False)
    assert page.locator("figure img:visible").count() == page.locator("figure").count() > 5
    assert page.locator("input:visible").count() == 0


READ_CHARTS = """() => [...document.querySelectorAll("figure.chart")].map(figure => {
    const all = (node, query) => [...node.querySelectorAll(query)];
    const ticks = (query, along, offset) => all(figure, query).map(
        each => [each.textContent, each.getAttribute(along) - offset]);
    const ends = each => [0, each.getTotalLength()].map(at => each.getPointAtLength(at).y);
    return {
        data: JSON.parse(figure.querySelector("script").textContent),
        logs: ["x", "y"].map(axis => !!figure.querySelector(`[name=log-${axis}]`)?.checked),
        ticks: [ticks(".x-tick", "x", 0), ticks(".y-tick", "y", 4)],
        series: all(figure, ".series").map(group => ({
            markers: all(group, ".point").map(each => {
                const { a, e, f } = each.transform.baseVal.consolidate().matrix;
                return [e, f, a];
            }),
            bars: all(group, "[d*=V]:not(.point)").map(ends),
            open: all(group, ".open").length,
        })),
    };
})"""


def axis_of(ticks, forward):
    """Return the function from a value to its pixel, as a reader infers it from the ticks."""
    zero = dict(ticks).get("exact")
    known = np.array([(float(label), at) for label, at in ticks if label != "exact"])
    line = np.polyfit(forward(known[:, 0]), known[:, 1], 1)

    def pixel(value):
        if forward is np.log10 and value <= 0:
            return zero or np.inf
        return np.polyval(line, forward(value))

    return pixel


def check_charts(page):
    """Hold each marker and each interval of the page to its data. Return the charts."""
    charts = page.evaluate(READ_CHARTS)
    for chart in charts:
        is_log, (x_ticks, y_ticks) = chart["logs"], chart["ticks"]
        if factor := chart["data"].get("db_per_decade"):
            is_log[1] = True
            y_ticks = [(k if k == "exact" else 10 ** (float(k) / factor), at) for k, at in y_ticks]
        x, y = map(axis_of, (x_ticks, y_ticks), [np.log10 if on else np.asarray for on in is_log])
        for data, drawn in zip(chart["data"]["series"], chart["series"], strict=True):
            points = [each for each in data["points"] if each["y"] is not None]
            expected = [(x(each["x"]), y(each["y"])) for each in points]
            np.testing.assert_allclose(np.array(drawn["markers"])[:, :2], expected, atol=0.1)
            ends = [(y(p["low"]), y(p["high"])) for p in points if p["high"] > p["low"]]
            misses = abs(np.reshape(ends, (-1, 2)) - np.reshape(drawn["bars"], (-1, 2))) > 0.1
            assert misses.sum(0).tolist() == [drawn["open"], 0]
    return charts


def test_every_marker_and_interval_stands_at_its_value_on_either_scale(visit):
    page = visit()
    charts = check_charts(page)
    page.locator("[name=log-y]").evaluate_all("boxes => boxes.forEach(each => each.click())")
    check_charts(page)
    pairs = [
        (first, second)
        for chart in charts
        for series, other in combinations(chart["series"], 2)
        for first, second in product(series["markers"], other["markers"])
        if np.allclose(first[:2], second[:2], atol=2)
    ]
    assert pairs and all(abs(first[2] - second[2]) > 3 for first, second in pairs)
    assert page.locator(".point:not([fill=none])").count() == 0
    figure = figure_of(page, "nrmse-snr_db-binary-rho=0.95")
    figure.locator(".point").last.hover(force=True)
    lines = figure.locator("output").inner_text().splitlines()
    assert {each.partition("; SNR (dB): 30")[0] for each in lines} == {
        "VAMP with noise prior",
        MARKUP,
    }


def test_db_holds_in_the_charts_their_readout_and_the_table(visit, folder):
    flags = ["--db", "--metric", "nmse", "--select", "rho=0.95", "--out", f"{folder}/db"]
    assert main(["report", f"{folder}/run", *flags]) == 0
    page = visit("db")
    assert {each["data"]["y_label"] for each in check_charts(page)} == {"Mean NMSE (dB)"}
    row = pd.read_csv(folder / "db/summary.csv").iloc[0]
    level, high, theory = 10 * np.log10([row.nmse_mean, row.nmse_mean_high, row.nmse_theory])
    figure = figure_of(page, "nmse-snr_db-laplace")
    figure.locator(".plot").press("ArrowRight")
    readout = figure.locator("output").inner_text()
    assert f"Mean NMSE (dB): {level:.4g}, 95%" in readout
    assert f" to {high:.4g}, theory {theory:.4g};" in readout
    assert page.locator(".scroll td.number").first.inner_text() == f"{level:.4g}"
    assert page.locator("[name=log-y]").count() == 0
    assert page.locator("pre").last.inner_text().endswith("--db")
