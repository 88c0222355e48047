import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from matplotlib.text import Text
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bayescate as bc
from tests.helpers import QUIET, linear, quick, trial

MARKUP, MONEY = "<script>document.title='ran'</script>", r"$\bad$ & _50%"


@pytest.fixture(scope="module")
def result(seed):
    rng = np.random.default_rng(seed)
    X, treatment, outcome = trial(rng, 400)
    effect = 1 + 2 * X["a"]
    X = X.rename(columns={"a": MARKUP, "b": MONEY}).assign(
        town=rng.choice([MONEY, MARKUP, "plain", None], 400),
        when=pd.date_range("2020", periods=400),
        empty=np.nan,
    )
    # Dates are large numbers, on which an unscaled logistic regression does not converge.
    scaled = {"propensity_model": make_pipeline(StandardScaler(), LogisticRegression())}
    methods = {
        f"_{MONEY}": quick("BCF", seed, noise="even"),
        MARKUP: bc.Bootstrap(linear("DRLearner", seed, **scaled), 25, **QUIET),
        "T": linear("TLearner", **scaled),
    }
    return bc.compare(methods, X, treatment, outcome.rename(MONEY), true_effect=effect)


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    result.to_html(path)
    return path


PLOTS = "balance boxes clan correlations covariates group_effects importance intervals overlap partial_dependence"
PLOTS += " sorted_effects summary_tree targeting truth"


@pytest.mark.parametrize("plot", PLOTS.split())
def test_every_plot_returns_axes_and_shows_users_text_as_text(result, plot):
    axes = np.ravel(getattr(result, f"plot_{plot}")())
    assert all(isinstance(ax, Axes) and ax.has_data() for ax in axes[:1])
    axes[0].figure.canvas.draw()
    assert not any("$" in text.get_text().replace(r"\$", "") for text in axes[0].figure.findobj(Text))


def test_partial_dependence_is_drawn_for_every_kind_of_column(result):
    axes = result.plot_partial_dependence(["town", "when", "empty"])
    assert [ax.has_data() for ax in axes] == [True, True, False]


def test_the_page_opens_with_the_finding_and_needs_no_other_file(page, result):
    html = page.read_text(encoding="utf-8")
    order = [
        html.index(text) for text in ("On average", "The effect varies, mostly with &lt;script", "<img", "Assumptions")
    ]
    assert order == sorted(order)
    assert "<script" not in html + result._repr_html_()
    assert html.count("src=") == html.count('src="data:')
    assert "http" not in html[: html.index("<img")]


def test_the_page_spells_out_the_methods_and_holds_no_python_name(page):
    text = re.sub(r"<style>.*</style>|<[^>]*>", " ", page.read_text(encoding="utf-8"), flags=re.S)
    assert "two-model learner" in text
    assert "failed" not in text
    assert not re.findall(r"[a-z]_[a-z]+|\w\(\)|CATE", text)


def test_a_part_that_fails_is_named_once_and_the_rest_stands(rng, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("out of order")

    result = bc.compare([linear("DRLearner")], *trial(rng), propensity=0.5)
    monkeypatch.setattr("bayescate.analysis.decisions.policy.Policy.value", fail)
    monkeypatch.setattr("bayescate.report.style.panels", fail)
    with pytest.warns(bc.BayescateWarning, match="advice on whom to treat failed"):
        html = result.to_html()
    assert html.count("out of order") == 1
    assert all(text in html for text in ("Yes. On average", "The effect varies", "<img", "error saved"))


def test_with_a_constant_effect_the_finding_says_so(rng):
    X, treatment, _ = trial(rng, 400)
    result = bc.compare([linear("DRLearner")], X, treatment, treatment + rng.normal(size=400), level=0.999)
    assert "no clear evidence that the effect varies" in " ".join(repr(result).split())


def test_chromium_shows_every_picture_and_runs_none_of_the_users_text(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("Chromium is not installed")
    probe = """<script>onload = () => document.body.replaceChildren([
        document.title.includes("ran"),
        [...document.images].filter(image => image.naturalWidth > 0).length,
        document.documentElement.scrollWidth > innerWidth,
        document.querySelector("#finding").innerText.includes("<script>")].join())</script>"""
    html = page.read_text(encoding="utf-8")
    (tmp_path / "probed.html").write_text(html + probe, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --window-size=600,900 --dump-dom" + (
        " --no-sandbox" if os.geteuid() == 0 else ""
    )
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path}/profile", (tmp_path / "probed.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert f"<body>false,{html.count('<img')},false,true</body>" in shown
