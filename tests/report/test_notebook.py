"""What a notebook shows of a fit, a policy, a sensitivity analysis and a comparison."""

import re
from html import escape

import numpy as np
import pandas as pd
import pytest
import sklearn
from IPython.core.formatters import DisplayFormatter

import bayescate as bc
from bayescate.bayes.posterior.diagnostics import Diagnosis
from bayescate.core import fit_card
from bayescate.data.notices import number, percent
from tests.helpers import campaign, dosing, linear, quick, trial

MARKUP = "<i>$a$ & b</i>"


def shown(result):
    return DisplayFormatter().format(result)[0].get("text/html")


@pytest.fixture
def marked_up(rng):
    """Every name that a user can choose holds markup."""
    X, treatment, outcome = trial(rng)
    X, arm = X.rename(columns={"a": MARKUP}), treatment.map({0: "<i>none</i>", 1: MARKUP})
    methods = {MARKUP: linear("DRLearner")}
    return bc.compare(methods, X, arm, outcome.rename(MARKUP), control="<i>none</i>")


@pytest.mark.parametrize(
    "make",
    [
        lambda result: result,
        lambda result: result.estimators[MARKUP],
        lambda result: bc.policy(result, depth=1),
        lambda result: bc.sensitivity(result, benchmark=[MARKUP]),
    ],
    ids=["comparison", "fit", "policy", "sensitivity"],
)
def test_users_text_stays_text_and_takes_the_colour_of_the_theme(make, marked_up):
    html = shown(make(marked_up))
    assert escape(MARKUP) in html
    assert "<table" in html
    assert "<i>" not in html
    assert "mathjax_ignore" in html
    assert not re.search(r"\bcolor:", html)


def test_a_fit_shows_each_arms_average_and_its_warnings(rng, seed):
    (X, *rest), _, _ = campaign(rng)
    model = quick("BCF", seed, draws=8).fit(X, *rest, control="none")
    html = shown(model)
    for (arm, _), line in model.average_effect().iterrows():
        assert re.search(rf"{arm} against none</th>" + "".join(rf"\s*<td>{number(one)}</td>" for one in line), html)
    assert "have not converged" in html


def test_a_fit_to_a_dose_or_an_instrument_says_what_its_average_is_of(rng):
    model = linear("RLearner", propensity_model=linear("RLearner").outcome_model).fit(*dosing(rng)[0])
    assert model.result_.sample.treatment_kind.usual_contrasts()[0].words in shown(model)
    X, offer, outcome = trial(rng)
    model = linear("RLearner").fit(X, offer * (rng.random(200) < 0.8), outcome, instrument=offer)
    assert "among compliers" in shown(model)


def test_a_large_fit_computes_no_average(rng, monkeypatch):
    monkeypatch.setattr(fit_card, "MOST_ROWS", 199)
    assert "<table" not in shown(linear("TLearner").fit(*trial(rng)))


def test_scikit_learns_diagram_and_its_setting_still_hold(rng):
    model = linear("TLearner")
    assert "LogisticRegression" in shown(model)
    with sklearn.config_context(display="text"):
        assert shown(model.fit(*trial(rng))) is None


def test_a_share_is_never_rounded_to_none_or_to_all():
    shares = np.array([0, 0.0004, 0.004, 0.5, 0.996, 1])
    assert [percent(share) for share in shares] == ["0%", "under 1%", "under 1%", "50%", "over 99%", "100%"]
    assert [percent(share, 1) for share in shares[1:3]] == ["under 0.1%", "0.4%"]


def test_a_rule_that_treats_one_row_in_a_thousand_does_not_say_none(rng):
    X, treatment, outcome = trial(rng, 1000)
    rule = bc.policy(linear("DRLearner").fit(X, treatment, outcome + 5 * treatment), budget=0.0015)
    assert "that is under 1% of rows" in rule.rules


@pytest.mark.parametrize(
    ("converged", "overlaps", "verdict"),
    [
        (True, True, "The chains have converged, and the arms overlap."),
        (True, False, "The chains have converged, but overlap is poor."),
        (False, True, "The chains have not converged, but the arms overlap."),
        (False, False, "The chains have not converged, and overlap is poor."),
    ],
)
def test_a_diagnosis_leads_with_its_verdict_and_shows_its_problems(converged, overlaps, verdict):
    figures = pd.DataFrame({"r_hat": [1.0042], "ess_bulk": [1234.0]}, ["average effect"])
    html = shown(Diagnosis(converged, overlaps, figures, pd.Index([]), "even", (MARKUP,)))
    assert html.index(verdict) < html.index("1.004") < html.index("1,234") < html.index(escape(MARKUP))
