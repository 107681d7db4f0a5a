"""The plots and the HTML report."""

import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import G

import jaxconsensus as jc
from jaxconsensus._cli.main import main
from jaxconsensus.plots import _fonts

LABELS = ["TR&D-96", "<b>x</b>", "$a_b$", "=1+1", r"$\broken{$"]
DATA = jc.Measurements([1.0, 4.0, 2.5, -1.0, 3.0], [1, 0.5, 1, 0.8, 2], LABELS, unit="<i>$g$")
BUDGETED = jc.Measurements(
    DATA.values, budget={name: jc.Source(DATA.uncertainties, correlation=0.2) for name in LABELS}
)
CIRCULATED = {
    "lab": LABELS * 2,
    "artefact": [LABELS[4], LABELS[1]] * 5,
    "value": np.sin(np.arange(10)),
    "u": [1] * 10,
}
SUBJECTS = {
    "results": lambda: jc.fit(DATA, "reml"),
    "methods": lambda: jc.compare(DATA, ["reml", "birge"]),
    "models": lambda: jc.compare_models(DATA, {LABELS[4]: "weighted_mean", "b": "modified_birge"}),
    "posteriors": lambda: jc.compare(DATA, ["hierarchical", "subset_average"]),
    "evidence": lambda: jc.fit(DATA, "variance_model_average"),
    "subsets": lambda: jc.subsets(DATA),
    "trust": lambda: jc.fit(DATA, "subset_average"),
    "memberships": lambda: jc.fit(DATA, "mixture"),
    "equivalence": lambda: jc.degrees_of_equivalence(DATA, "weighted_mean"),
    "sensitivities": lambda: jc.sensitivity(DATA, "weighted_mean"),
    "all_subsets": lambda: jc.all_subsets(DATA, "weighted_mean"),
    "fragility": lambda: jc.fragility(DATA, "weighted_mean"),
    "sobol": lambda: jc.sobol(DATA, "weighted_mean"),
    "correlation_range": lambda: jc.correlation_range(DATA, "weighted_mean", bounds=(0, 0.1)),
    "scores": lambda: jc.scores(DATA, assigned=2, assigned_uncertainty=0.1, sigma_pt=0.1),
    "uncertainty_budget": lambda: jc.uncertainty_budget(BUDGETED, "weighted_mean"),
    "forecast": lambda: jc.rank_laboratories(DATA, "weighted_mean", draws=50),
    "funnel": lambda: jc.fit(DATA, "reml"),
    "galbraith": lambda: jc.fit(DATA, "reml"),
    "history": lambda: jc.cumulative(DATA, "weighted_mean"),
    "leave_one_out": lambda: jc.leave_one_out(DATA, "weighted_mean"),
    "regression": lambda: jc.adjust(DATA.with_columns({LABELS[4]: LABELS}), [LABELS[4]]),
    "sweep": lambda: jc.sweep(DATA, {LABELS[4]: "weighted_mean"}, {("value", LABELS[4]): [1, 2]}),
    "artefacts": lambda: jc.link(CIRCULATED),
    "study": lambda: jc.study({LABELS[4]: "additive"}, {LABELS[4]: "weighted_mean"}),
}
SLOW = ("evidence", "correlation_range")
pytestmark = pytest.mark.xdist_group("mixture")  # That worker has every method compiled.


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in jc.plots.__all__],
)
def test_each_plot_draws_on_the_axes_that_it_is_given(name):
    ax = Figure().subplots()
    assert getattr(jc.plots, name)(SUBJECTS[name](), ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.has_data() and ax.get_xlabel()
    if name in (
        "results",
        "trust",
        "memberships",
        "equivalence",
        "sensitivities",
        "fragility",
        "forecast",
        "leave_one_out",
        "scores",
        "sobol",
        "uncertainty_budget",
    ):
        assert {label.get_text() for label in ax.get_yticklabels()} == set(LABELS)


def test_the_plot_of_outliers():
    fit = jc.fit(DATA, "robust")
    ax = jc.plots.trust(fit, Figure().subplots())
    assert [bar.get_width() for bar in ax.patches] == list(fit.probability_outlier)
    assert ax.get_xlabel() == "probability of being an outlier"


def test_the_plot_of_all_subsets_marks_one_result():
    table = SUBJECTS["all_subsets"]()
    ax = jc.plots.all_subsets(table, Figure().subplots(), mark=LABELS[4])
    ax.figure.draw_without_rendering()
    points = ax.collections[0]
    marked = points.get_offsets()[points.get_facecolors()[:, 0] > 0.5, 0]
    np.testing.assert_allclose(np.sort(marked), np.sort(table["value"][table[f"has {LABELS[4]}"]]))


@pytest.mark.slow
def test_a_study_along_one_number_is_drawn_as_lines():
    table = jc.study("additive", "weighted_mean", {"tau": [2.0, 0.0, 1.0], "coverage": [0.5, 0.9]})
    ax = jc.plots.study(table, Figure().subplots(), measure="width")
    assert [list(bars[0].get_xdata()) for bars in ax.containers] == [[0, 1, 2]] * 2
    assert ax.containers[1][0].get_ydata()[0] == table["width"][3]
    assert ax.get_legend().get_texts()[1].get_text() == "weighted_mean, coverage_parameter=0.9"


def test_the_axis_counts_from_a_round_number():
    data = jc.datasets.load("planck_2012_toman")
    fit = jc.fit(jc.Measurements(1e-34 * data.values, 1e-34 * data.uncertainties, unit="J s"))
    ax = jc.plots.results(fit, Figure().subplots())
    (origin,) = re.fullmatch(r"\(value − (\S+)\) / \(10⁻³⁹ J s\)", ax.get_xlabel()).groups()
    points = float(origin) + 1e-39 * ax.lines[-1].get_xdata()
    np.testing.assert_allclose(points, fit.data.values, rtol=1e-13)


def test_the_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    page = jc.report(DATA, tmp_path / "r.html", method="weighted_mean", title="<script>")
    assert (tmp_path / "r.html").read_text("utf-8") == page
    assert not re.search("<script|<b>|<i>|http", re.sub(r'src="data:[^"]*"', "", page))
    assert all(html.escape(label) in page for label in LABELS)
    first = base64.b64decode(re.search(r'base64,([^"]+)"', page)[1])
    assert set(LABELS) <= set(ElementTree.fromstring(first).itertext())
    assert "<b>" not in jc.degrees_of_equivalence(DATA, "weighted_mean")._repr_html_()


@pytest.mark.slow
def test_the_report_leads_with_the_answer_and_repeats_exactly():
    page = jc.report(G)
    marks = ["6.67389(27)", "<h2>Data", "<h2>Consistency", "<h2>Methods", "<h2>Degrees", "seed=0"]
    assert [page.index(mark) for mark in marks] == sorted(page.index(mark) for mark in marks)
    assert jc.report(G) == page


def test_the_other_reports_keep_text_as_text(tmp_path):
    table = {"lab": LABELS * 2, "analyte": np.repeat(LABELS[:2], 5), "value": np.sin(range(10))}
    jc.by_measurand(table, "analyte").report(tmp_path / "r.html", title="<script>")
    linked = jc.report(jc.link(CIRCULATED, unit=DATA.unit), title="<script>")
    for page in (tmp_path / "r.html").read_text("utf-8"), linked:
        assert not re.search("<script|<b>|<i>|http", re.sub(r'src="data:[^"]*"', "", page))
        assert all(html.escape(label) in page for label in LABELS)


@pytest.mark.parametrize("name", jc.plots.__all__)
def test_a_plot_names_what_it_takes(name):
    for wrong in jc.Table({"a": [1]}), jc.adjust(DATA, {"a": [1] * 5}), DATA, [1.0]:
        with pytest.raises(ValueError, match="this plot needs"):
            getattr(jc.plots, name)(wrong, Figure().subplots())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("has_fonts", [True, False])
def test_chinese_labels_get_a_font_or_one_note(has_fonts, tmp_path, capsys, monkeypatch):
    if not has_fonts:
        monkeypatch.setattr(_fonts, "_lender", lambda character: None)
    elif not _fonts._lender("国"):
        pytest.skip("no font with Chinese characters is installed")
    (path := tmp_path / "in.csv").write_text("lab,x,u\n中国,1,1\n日本,2,1\n", "utf-8")
    flags = ["--assigned", "1", "--sigma-pt", "1", "--plot", str(tmp_path / "p.png")]
    assert main(["scores", str(path), *flags]) == 0
    assert capsys.readouterr().err.count("No installed font") == (not has_fonts)
    if has_fonts:  # matplotlib would warn of a missing glyph.
        table = jc.scores(jc.read(path), assigned=1, sigma_pt=1)
        jc.plots.scores(table, Figure().subplots()).figure.savefig(tmp_path / "p.png")
