import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import reml
from reml.report.layout import numbers
from reml.report.page import page
from reml.report.plots import to_svg
from reml.report.plots.chart import Chart, Points, Scale
from tests.report import examples


def titles(text):
    return re.findall(r"<title>(.*?)</title>", text)


def tags(text):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(text)
    return found


def test_the_page_has_the_library_s_plots(animal, two_traits, trial):
    wanted = {
        animal: ["convergence", "residuals", "breeding_values", "inbreeding", "predictions"],
        two_traits: ["correlations", "residuals", "breeding_values"],
        trial: ["loadings", "correlations", "field", "variogram", "breeding_values"],
    }
    for fit, names in wanted.items():
        html = page(fit._results)
        assert not re.search(r"\b(nan|inf|None)\b", re.sub(r'href="[^"]*"', "", html))
        for name in names:
            drawn = getattr(fit, f"plot_{name}")().to_svg()
            ElementTree.fromstring(drawn)
            assert titles(drawn) and set(titles(drawn)) <= set(titles(html))


def test_the_page_is_offline_and_escapes_everything():
    nasty = '<script>"&</script>'
    data = examples.trials(sites=2).rename(columns={"y": "<i>"})
    data = data.assign(line=nasty + data.line, site=nasty + data.site)
    random = {"<u>": "us(site):line"}
    fit = reml.fit(data=data, title=nasty, response="<i>", fixed="site", random=random, predict={"p": "site"})
    for html in (page(fit._results), fit._repr_html_(), fit.plot_top().to_svg()):
        assert "&lt;script&gt;" in html
        assert not {"script", "i", "u", "link", "img"} & {tag for tag, _ in tags(html)}
        assert all(own.get("href", "#").startswith(("#", "data:")) for _, own in tags(html))


def test_a_crowd_is_thinned_but_keeps_its_outlier():
    x, y = np.random.default_rng(0).normal(size=(2, 500_000))
    chart = Chart("", Scale(), Scale(limits=(-10, 10)), [Points(np.r_[x, 0], np.r_[y, 10])])
    assert len(drawn := to_svg.draw(chart)) < 100_000 and " 30h0" in drawn


@pytest.mark.parametrize(
    "values", [[0, 0], [1e-300, 2e-300], [1e300, -1e300], [1e9, 1e9 + 1e-5], [np.nan], []]
)
def test_any_numbers_can_be_drawn(values):
    x = np.array(values, float)
    assert "nan" not in to_svg.draw(Chart("", Scale(), Scale(), [Points(x, x)]))


def test_the_top_is_the_top(animal):
    best = animal.solutions.query("term == 'animal'").nlargest(5, "estimate")
    assert animal.plot_top(count=5)._charts[0].x.levels == best.level.tolist()


def test_the_variance_along_a_regression():
    fit = reml.fit(
        data=examples.growth(), response="y", fixed="time", random={"trees": "us(tree + tree:time)"}
    )
    (curve,) = fit.to_dict()["plots"]["curves"]
    basis = np.vander(curve["x"], 2, increasing=True)
    assert curve["variance"] == pytest.approx(np.diag(basis @ fit.covariances["trees"].to_numpy() @ basis.T))
    assert curve["se"][0] == pytest.approx(fit.components.se[0])
    assert titles(fit.plot_variance().to_svg()) == ["Variance of trees: y"]


def test_a_regression_within_sites_has_a_curve_for_each():
    data = examples.trials(sites=2)
    data["x"] = np.random.default_rng(0).uniform(size=len(data))
    fit = reml.fit(data=data, response="y", fixed="site", random={"slope": "diag(site):lin(x):line"})
    curves = fit.to_dict()["plots"]["curves"]
    assert [own["trait"] for own in curves] == ["y, S1", "y, S2"]
    for curve, variance in zip(curves, np.diag(fit.covariances["slope"]), strict=True):
        assert curve["variance"] == pytest.approx(variance * np.square(curve["x"]))


def test_a_field_map_has_each_residual_in_its_place():
    data = examples.trials(sites=1).drop(index=8).sample(frac=1, random_state=0).reset_index(drop=True)
    fit = reml.fit(data=data, response="y", random="line", residual="ar1(row):ar1(col)")
    (field,) = fit.to_dict()["plots"]["fields"]
    values = np.array(field["values"], float)
    assert field["limits"] == [[0.5, 10.5], [0.5, 6.5]] and np.isnan(values[1, 2])
    assert values[data.row - 1, data.col - 1] == pytest.approx(fit.residuals.residual.to_numpy(), abs=1e-3)


def test_what_cannot_be_plotted_is_refused(animal):
    with pytest.raises(reml.ConfigError, match="needs an fa"):
        animal.plot_loadings()
    with pytest.raises(reml.ConfigError, match="Did you mean 'animal'"):
        animal.plot_top("anmal")
    with pytest.raises(reml.ConfigError, match="whole number"):
        animal.plot_top(count=2.5)
    with pytest.raises(reml.ConfigError, match="`estimate` and `se`"):
        animal.plot_predictions({"sex": ["F", "M"]})


def test_figures_are_saved(animal, trial, tmp_path):
    animal.plot_predictions(animal.predict("sex")).save(tmp_path / "a.svg")
    assert titles((tmp_path / "a.svg").read_text("utf-8")) == ["Predictions: sex"]
    pytest.importorskip("matplotlib")
    assert len(animal.plot_residuals().to_matplotlib().axes) == 3
    trial.plot_correlations().save(tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_summary_shows_matrices_and_loadings(two_traits, trial):
    r, se = two_traits.functions.iloc[0, 1:]
    assert re.search(rf"wt +1 +\({se:.3f}\)\n +fat +{r:.3f} +1\n", two_traits.summary())
    assert "The matrix is 4 x 4, of rank 4." in trial.summary() and "% explained" in trial.summary()


def test_a_column_of_numbers_keeps_small_ones_readable():
    assert numbers([12.3456, 0.5, None]) == ["12.346", "0.500", ""]
    assert numbers([48000.0, 1.23456e-9]) == ["48000", "1.2346e-09"]
