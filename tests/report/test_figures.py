"""What the figures show is what the summary holds: markers, intervals, units, names and theory."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.text import Text
from support import sweep

from pipeline import recovery_threshold
from pipeline.priors import BernoulliGaussian
from pipeline.report import markers, style
from pipeline.report.latex import as_latex
from pipeline.report.names import Names
from pipeline.report.options import Options
from pipeline.report.style import solver_style, styled
from pipeline.report.summary import summarise
from pipeline.report.tables import display_table
from pipeline.report.views import Views
from pipeline.store.reader import find_stores, load

pytestmark = pytest.mark.filterwarnings("error")


def summary_of(folder, overrides):
    sweep(*overrides.split(), f"out={folder}")
    return summarise([load(path) for path in find_stores([folder])])


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    """Three solvers that coincide under Gaussian noise. Two are exact under binary noise."""
    grid = "noise=[gaussian,binary] snr_db=[10,20] solver=[vamp,noise_vamp,gamp]"
    size = "m=60 n=80 rho=0.9 trials=3 history=true max_iter=30"
    return summary_of(tmp_path_factory.mktemp("errors"), f"{grid} {size}")


@pytest.fixture(scope="module")
def rates(tmp_path_factory):
    """Error rates that stop by themselves, down to a point with no error."""
    grid = "signal=qpsk noise=gaussian snr_db=[0,8,40] solver=[lmmse,vamp]"
    size = "m=8 n=4 draws=100 trials=2 until.errors=5"
    return summary_of(tmp_path_factory.mktemp("rates"), f"{grid} {size}")


def drawn(summary, name, *threshold, **options):
    views = Views(summary, Options(**options), *threshold)
    with styled():
        return next(view for view in views if view.name.startswith(name)).draw()


def texts(figure):
    return {each.get_text() for each in figure.findobj(Text)}


def marker_lines(figure, solver):
    colour = solver_style(solver)["color"]
    return [
        each
        for each in figure.axes[0].lines
        if each.get_color() == colour and (each.get_zorder() == 3 or each.get_markersize() > 10)
    ]


def places(figure, solver):
    """Return where a solver's markers are on the canvas, in the coordinates of the axes."""
    lines, to_data = marker_lines(figure, solver), figure.axes[0].transData.inverted()
    found = np.vstack(
        [(each.get_transform() + to_data).transform(each.get_xydata()) for each in lines]
    )
    found = found[np.isfinite(found).all(1)]
    return found[np.argsort(found[:, 0])]


def y_ticks(figure):
    axis = figure.axes[0].yaxis
    labels = [each.get_text().replace("−", "-") for each in axis.get_ticklabels()]
    return dict(zip(labels, axis.get_ticklocs(), strict=True))


def with_settings(summary, *changes):
    """Return the summary of copies of a store, each with some settings changed."""
    [store] = summary.stores
    return summarise([store._replace(settings=store.settings | each) for each in changes])


@pytest.mark.parametrize(
    ("name", "options", "query", "x", "y"),
    [
        ("nrmse-snr_db-gaussian", {}, "noise == 'gaussian'", "snr_db", "nrmse_mean"),
        ("nrmse-snr_db-binary", {}, "noise == 'binary'", "snr_db", "nrmse_mean"),
        ("nrmse-noise-snr_db=10", {"x": "noise"}, "snr_db == 10", "place", "nrmse_mean"),
        ("gain", {}, "noise == 'gaussian' and solver != 'vamp'", "snr_db", "gain_db_mean"),
        ("time-gaussian", {}, "noise == 'gaussian' and snr_db == 20", "seconds_mean", "nrmse_mean"),
    ],
)
def test_every_marker_stands_at_its_value(errors, name, options, query, x, y):
    figure = drawn(errors, name, **options)
    table = errors.table.assign(place=errors.table["noise"].factorize()[0]).query(query)
    for solver, rows in table.groupby("solver"):
        values = rows[y].replace(0, y_ticks(figure)["exact"]) if 0 in set(rows[y]) else rows[y]
        np.testing.assert_allclose(places(figure, solver), np.c_[rows[x], values], atol=1e-9)


@pytest.mark.slow
def test_the_markers_of_error_rates_and_of_histories_stand_at_their_values(errors, rates):
    figure = drawn(rates, "ber")
    assert (rates.table["ber_mean"] == 0).sum() >= 2
    for solver, rows in rates.table.query("finished > 0").groupby("solver"):
        values = rows["ber_mean"].where(rows["ber_mean"] > 0, rows["ber_mean_high"])
        np.testing.assert_allclose(places(figure, solver), np.c_[rows["snr_db"], values], atol=1e-9)
    figure = drawn(errors, "convergence-gaussian-snr_db=10")
    for _, row in errors.table.query("noise == 'gaussian' and snr_db == 10").iterrows():
        iterations, values = places(figure, row["solver"]).T
        history = errors.history(row, "mean").value
        np.testing.assert_allclose(iterations, iterations.round(), atol=1e-9)
        np.testing.assert_allclose(values, history[iterations.round().astype(int) - 1])


def test_markers_that_overlap_are_hollow_and_differ_in_size(errors):
    def styles(name):
        figure = drawn(errors, name)
        lines = [marker_lines(figure, solver)[0] for solver in ("vamp", "noise_vamp", "gamp")]
        assert {each.get_markerfacecolor() for each in lines} == {"none"}
        return np.array([each.get_markersize() for each in lines])

    assert np.diff(styles("nrmse-snr_db-gaussian")).max() < -1
    assert styles("nrmse-snr_db-binary")[0] < 4  # which lies far from the others


def test_an_interval_is_drawn_whole_or_ends_in_an_arrowhead(errors):
    table = errors.table.assign(nrmse_mean_low=errors.table["nrmse_mean"] / 30)
    table.loc[0, "nrmse_mean_low"] = 0
    figure = drawn(replace(errors, table=table), "nrmse-snr_db-gaussian")
    lows = table.query("noise == 'gaussian'")["nrmse_mean_low"]
    assert figure.axes[0].get_ylim()[0] < lows[lows > 0].min()
    [arrow] = [each for each in figure.axes[0].lines if each.get_gid() == "open"]
    np.testing.assert_allclose(arrow.get_xydata(), [[10, figure.axes[0].get_ylim()[0]]])
    assert "interval goes lower" in texts(figure)


def cielab(colours):
    """Return sRGB colours in CIE L*a*b*, where distance follows the difference that one sees."""
    linear = ((np.array(colours) + 0.055) / 1.055) ** 2.4
    to_xyz = [[0.434, 0.376, 0.19], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]  # white is 1
    x, y, z = np.cbrt(to_xyz @ linear.T)
    return np.c_[116 * y - 16, 500 * (x - y), 200 * (y - z)]


def test_every_shipped_solver_has_a_shape_that_can_be_drawn():
    assert all(markers.nesting_rank(shape) >= 0 for _, shape in style._SOLVERS.values())


def test_no_two_solvers_have_similar_colours():
    shipped = ["vamp", "noise_vamp", "blind_vamp", "entrywise_vamp", "auto_vamp", "gamp", "lmmse"]
    labels = [*shipped, "lasso", "robust_lasso", "oracle", "assume_laplace", *"abcd"]
    colours = cielab([to_rgb(solver_style(each, labels)["color"]) for each in labels])
    assert min(np.linalg.norm(a - b) for a, b in combinations(colours, 2)) > 28
    assert (colours[:, 2] < -15).sum() <= 3  # one blue, a violet and a magenta
    many = [f"own{k}" for k in range(20)]
    assert len({tuple(solver_style(each, many).values()) for each in many}) == 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "metric", "factor"),
    [("nmse", "nmse", 10), ("nrmse", None, 20), ("time", None, 20), ("convergence", None, 20)],
)
def test_db_marks_every_axis_of_errors_in_db(errors, name, metric, factor):
    figure = drawn(errors, name, metric=metric, is_db=True)
    assert figure.axes[0].get_ylabel() == f"Mean {(metric or 'nrmse').upper()} (dB)"
    ticks = y_ticks(figure)
    assert len(ticks) >= 3 and figure.axes[0].get_yscale() == "log"
    np.testing.assert_allclose(
        factor * np.log10([*ticks.values()]), [*map(float, ticks)], atol=1e-9
    )


def test_db_keeps_exact_points_and_error_rates(errors, rates):
    assert "exact" in y_ticks(drawn(errors, "nrmse-snr_db-binary", is_db=True))
    assert drawn(rates, "ber", is_db=True).axes[0].get_ylabel() == "Bit error rate"


def test_db_reaches_the_tables(errors):
    table = errors.table.copy()
    columns = ["nmse_mean", "nmse_mean_low", "nmse_mean_high", "nmse_theory"]
    table.loc[:2, columns] = [[0.01, 0.001, 0.1, 0.1], [1, 0, 10, 1], [0, 0, 0, 0]]
    summary, options = replace(errors, table=table), Options("nmse", is_db=True)
    shown = display_table(summary, options, Names(summary, []))
    assert shown.loc[:2, ["Mean NMSE (dB)", "95% interval", "Theory"]].to_numpy().tolist() == [
        ["-20", "-30 to -10", "-10"],
        ["0", "-∞ to 10", "0"],
        ["exact", "-", "exact"],
    ]
    latex = as_latex(summary, options, Names(summary, []))
    for part in ("Mean NMSE (dB)", r"$-20\pm10$", r"$0^{+10}_{-\infty}$", "exact"):
        assert part in latex


def test_db_is_refused_for_a_metric_that_has_none(rates, cli):
    flags = ["--out", "out", "--db", "--metric", "ber"]
    status, _, message = cli("report", rates.stores[0].folder, *flags)
    assert (status, Path("out").exists()) == (2, False)
    assert "cannot apply to --metric ber" in message


def test_an_error_rate_has_its_modulation_and_a_plain_subtitle(rates):
    table = rates.table.assign(unconverged=[1200, 34, 0, 0, 0, 0])
    assert {
        "Gaussian noise, QPSK, m = 8, n = 4",
        "100 to 200 problems a point, with 1,234 not converged in total",
    } <= texts(drawn(replace(rates, table=table), "ser"))


@pytest.mark.parametrize(
    ("target", "settings", "name"),
    [
        ("pipeline.priors.QAM", {"signal.order": 64}, "64-QAM"),
        ("pipeline.priors.Alphabet", {"signal.points": [1, -1]}, "BPSK"),
        ("pipeline.priors.Alphabet", {"signal.points": [-3, -1, 1, 3]}, "4-PAM"),
        ("pipeline.priors.Alphabet", {"signal.points": [0, 1]}, "2-point alphabet"),
        ("pipeline.priors.Alphabet", {"signal.points": [1, "1j", -1]}, "3-point alphabet"),
        ("mine.QAM", {}, "QAM symbols"),
    ],
)
def test_the_modulation_follows_the_stored_signal(rates, target, settings, name):
    summary = with_settings(rates, {"signal._target_": target} | settings)
    assert Names(summary, []).conditions(summary.table, []) == f"{name}, m = 8, n = 4"


def test_each_of_several_modulations_is_named_once(rates):
    summary = with_settings(rates, {}, {"signal": "qam16", "signal.order": 16})
    views = Views(summary, Options("ser", "snr_db", names=("qpsk=4-QAM",)))
    assert sorted(view.caption.partition(";")[0] for view in views) == [
        "Symbol error rate: 16-QAM, Gaussian noise, m = 8, n = 4",
        "Symbol error rate: 4-QAM, Gaussian noise, m = 8, n = 4",
    ]
    view = next(iter(Views(summary, Options("ser", "signal"))))
    assert set(view.chart.categories) == {"QPSK", "16-QAM"} and "Q" not in view.caption


@pytest.mark.parametrize(
    ("key", "target", "name"),
    [
        ("noises.gaussian.probability", "pipeline.priors.Impulsive", "Impulse probability"),
        ("noises.my%2Ehum.peak_db", "mine.Hum", "Peak of my.hum noise (dB)"),
        ("noises.hum.probability", "mine.Impulsive", "Probability of hum noise"),
        ("solvers.vamp.damping", "pipeline.solvers.Vamp", "Damping of Standard VAMP"),
        ("matrix.correlation", "pipeline.matrices.Correlated", "Correlation of the matrix"),
    ],
)
def test_a_swept_parameter_has_a_readable_name(rates, key, target, name):
    entry = {f"{key.rpartition('.')[0]}._target_": target}
    summary = with_settings(rates, entry | {key: 0.1}, entry | {key: 0.2})
    assert next(iter(Views(summary, Options("ser", key)))).chart.x_label == name
    assert f"{name} = 0.1" in next(iter(Views(summary, Options("ser", "snr_db")))).caption


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    """A noiseless grid so coarse that no border between cells is near the edge."""
    grid = "-m m=6,12 n=20 rho=[0.5,0.7,0.95] noise=gaussian snr_db=inf solver=noise_vamp"
    return summary_of(tmp_path_factory.mktemp("plane"), f"{grid} trials=1 max_iter=5")


@pytest.mark.slow
def test_the_edge_in_theory_is_the_recovery_threshold(plane, cli, saved_figures):
    assert cli("report", plane.stores[0].folder.parent, "--out", "o", "--metric", "exact")[0] == 0
    figure = saved_figures[Path("o/figures/phase-gaussian-noise_vamp.svg").read_bytes()]
    [edge] = [
        each
        for each in figure.axes[0].lines
        if (each.get_color(), each.get_linestyle()) == ("black", "-")
    ]
    assert np.interp(0.3, *edge.get_data()) == pytest.approx(0.534, abs=1e-3)
    for rho in (0.57, 0.93):
        ratio = recovery_threshold(BernoulliGaussian(rho))
        assert np.interp(ratio, *edge.get_data()) == pytest.approx((1 - rho) / ratio, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [{"signal._target_": "mine.Sparse"}, {"solvers.noise_vamp._target_": "pipeline.solvers.Lmmse"}],
)
def test_where_the_threshold_does_not_apply_cells_are_outlined(plane, change):
    stores = [each._replace(settings=each.settings | change) for each in plane.stores]
    figure = drawn(replace(plane, stores=stores), "phase", pytest.fail)
    assert "edge in theory, to the nearest cell" in texts(figure)
    segments = np.array(figure.axes[0].collections[-1].get_segments())
    level = segments[segments[:, 0, 1] == segments[:, 1, 1], 0, 1]
    np.testing.assert_allclose(sorted(level), [0.175 / 0.3, 0.4 / 0.6])


@pytest.mark.slow
def test_a_threshold_that_contradicts_the_stored_theory_is_not_drawn(plane):
    assert "edge in theory" not in texts(drawn(plane, "phase", lambda prior: 0.99))


@pytest.mark.slow
def test_a_halfway_point_stands_at_its_value(plane):
    rate = plane.table["rho"].map({0.5: 0.0, 0.7: 0.25, 0.95: 1.0})  # 50% at rho = 0.7 + 0.25 / 3
    figure = drawn(replace(plane, table=plane.table.assign(exact_rate=rate)), "phase")
    found = np.vstack(
        [each.get_xydata() for each in figure.axes[0].lines if each.get_marker() == "o"]
    )
    np.testing.assert_allclose(found, [(ratio, (0.3 - 0.25 / 3) / ratio) for ratio in (0.3, 0.6)])
