"""Several arms and doses through compare, its plots, the report and the command."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import bayescate as bc
from bayescate.cli import main
from bayescate.core.treatments import A_DOSE, SEVERAL_ARMS
from tests.helpers import campaign, dosing
from tests.treatments.test_inputs import cheap

TABLES = "summary average_effects correlations accuracy balance clan importance summary_tree validation group_effects"
ODD = {"none": "none", "call": "<b>$a$", "letter": "=1+1", "visit": "visit"}


@pytest.fixture(scope="module")
def arms(seed):
    (X, arm, outcome), effects, chances = campaign(np.random.default_rng(seed), 600)
    data = X, arm.map(ODD), outcome
    given = {"control": "none", "propensity": chances.mean().rename(ODD)}
    fitted = cheap("DRLearner", seed, SEVERAL_ARMS).fit(*data, **given)
    methods = {"DR": fitted, "R": cheap("Bootstrap", seed, SEVERAL_ARMS), "IPW": bc.IPWLearner()}
    return bc.compare(methods, *data, control="none", true_effect=effects.rename(columns=ODD))


@pytest.fixture(scope="module")
def doses(seed):
    data, mean = dosing(np.random.default_rng(seed), 600)
    methods = {name[0]: cheap(name, seed, A_DOSE) for name in ("RLearner", "CausalForest")}
    return bc.compare(methods, *data, true_effect=lambda dose, against: mean(dose) - mean(against))


def test_each_table_stacks_those_of_the_arms(arms):
    assert "IPWLearner does not take several arms" in arms.failures["IPW"]
    assert arms.effects["estimate"].dims == ("treatment", "estimator", "row")
    one = arms.contrast("=1+1")
    for name in TABLES.split():
        pd.testing.assert_frame_equal(getattr(arms, name)().loc["=1+1"], getattr(one, name)())
    assert arms.accuracy()["mse"].max() < 0.2
    assert arms.validation()["effect_varies"].loc[["<b>$a$", "=1+1"]].all()
    assert arms.importance()["DR"].loc["=1+1"].idxmax() == "c"
    np.testing.assert_array_equal(
        arms.to_frame()["DR_visit_estimate"], arms.estimators["DR"].predict(treatment="visit")
    )
    between = arms.average_effects(treatment="visit", against="=1+1").loc["DR"]
    np.testing.assert_array_equal([between], arms.estimators["DR"].average_effect(treatment="visit", against="=1+1"))
    assert arms.contrast("visit", "=1+1").accuracy()["mse"].max() < 0.2


def test_a_dose_is_compared_between_its_quartiles_unless_others_are_picked(doses):
    lower, upper = np.quantile(doses.sample.treatment, [0.25, 0.75], method="nearest").round(2)
    np.testing.assert_array_equal(
        doses.to_frame()["R_estimate"], doses.estimators["R"].predict(treatment=upper, against=lower)
    )
    assert doses.validation()["effect_varies"].all()
    assert doses.validation().loc["R", "slope"] == pytest.approx(1, abs=0.25)
    assert doses.contrast(6).accuracy().loc["R", "mse"] < 0.1
    pd.testing.assert_frame_equal(doses.dose_response([3, 6]).loc["C"], bc.dose_response(doses.estimators["C"], [3, 6]))
    with pytest.raises(ValueError, match="same arms or doses for every row"):
        doses.contrast(against=5)


def test_plots_draw_a_figure_for_each_arm_and_labels_stay_text(arms):
    axes = arms.plot_boxes()
    assert [ax.figure.get_suptitle() for ax in axes] == [
        r"<b>\$a\$ against none",
        "=1+1 against none",
        "visit against none",
    ]
    assert len(arms.plot_overlap()) == 4
    assert len(arms.plot_covariates(weighted=True)[0].get_legend().get_texts()) == 4
    points = arms.plot_average_effects().lines[0].get_xdata()
    np.testing.assert_array_equal(points, arms.average_effects().xs("DR", level="method")["estimate"])
    with pytest.raises(ValueError, match="Pick the arm first"):
        arms.plot_boxes(plt.subplots()[1])
    assert "effect of “<b>$a$” in place of “none” varies, mostly with a" in " ".join(repr(arms).split())
    assert "<b>" not in arms._repr_html_()


def test_the_curve_that_is_drawn_is_the_tables(doses):
    ax = doses.plot_dose_response()[0]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), doses.dose_response(method="R")["estimate"])
    assert ax.get_xlabel() == "mg"


def run(command, capsys):
    code = main(command.split())
    return code, *capsys.readouterr()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "heading", "columns"),
    [
        (
            "--treatment arm --control NONE --propensity call=p,letter=0.25,visit=0.25",
            "Who is affected: visit against none",
            "visit_",
        ),
        ("--dose mg --exclude p", "How does the outcome change with the dose?", ""),
    ],
)
def test_the_command_compares_and_its_saved_fit_scores_alike(
    flags, heading, columns, rng, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (X, treatment, outcome), *_ = (campaign if columns else dosing)(rng, 200)
    pd.concat([X.assign(p=0.25), treatment if columns else treatment.values, outcome], axis=1).to_csv(
        "in.csv", index=False
    )
    options = "--outcome gain --methods s --resamples 0 --save-learners --jobs 1 --quiet --out ."
    assert run(f"compare in.csv {flags} {options}", capsys)[0] == 0
    assert heading in (tmp_path / "report.html").read_text()
    assert (tmp_path / "dose_response.csv").exists() == (not columns)
    code, printed, errors = run("score s.fit in.csv", capsys)
    assert (code, "holds pickled models" in errors) == (0, True)
    scored, effects = pd.read_csv(io.StringIO(printed)), pd.read_csv("effects.csv")
    assert list(scored)[1:] == [name.removeprefix("S_") for name in effects.filter(regex="^S_")]
    assert effects.columns[-1] == ("recommended_arm" if columns else "recommended_dose")
    assert scored[f"{columns}estimate"].mean() == pytest.approx(effects[f"S_{columns}estimate"].mean(), abs=0.2)
    asked = ("visit", "call") if columns else (6, 4)
    scored = pd.read_csv(io.StringIO(run("score s.fit in.csv --at {} --against {}".format(*asked), capsys)[1]))
    np.testing.assert_allclose(
        scored["estimate"], bc.load("s.fit").predict(X, treatment=asked[0], against=asked[1]), atol=1e-6
    )
    assert "leave out --no-pickle" in run("score s.fit in.csv --no-pickle", capsys)[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--treatment mg", "give it as --dose"),
        ("--treatment arm --treated call", "Give --control too"),
        ("--treatment arm --control none --at cal", "--at 'cal' is not a label"),
        ("--treatment arm --control none --propensity 0.25", "--propensity ARM=NUMBER"),
        ("--dose mg --control 0", "--control does not go with --dose"),
        ("--dose mg --at 80", "dose 80 .* lies outside the data"),
        ("--dose arm", "'arm'"),
        ("--dose mg --budget 1", "For a dose the cost is one number"),
        ("--treatment arm --control none --cost call=1", "--cost lacks the arm 'letter', 'visit'"),
        ("--treatment arm --control none --cost call=1,letter=a,vist=2", "--cost's arm 'vist' is not a label"),
    ],
)
def test_the_command_refuses_with_its_own_flags(flags, message, rng, tmp_path, capsys):
    table = pd.concat([*campaign(rng)[0], dosing(rng)[0][1].values], axis=1)
    table.to_csv(tmp_path / "in.csv", index=False)
    code, _, errors = run(f"compare {tmp_path}/in.csv --outcome gain {flags} --out {tmp_path}/out", capsys)
    assert code == 1
    assert re.search(message, errors)
    assert not (tmp_path / "out").exists()
