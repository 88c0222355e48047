import io

import numpy as np
import pandas as pd
import pytest

import bayescate as bc
from bayescate.cli import main
from bayescate.data.reading.formats import columnar
from tests.helpers import linear, run_python, trial

QUICK = "--outcome gain --treatment arm --draws 20 --tune 20 --resamples 3 --jobs 1 --quiet"


@pytest.fixture
def table(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.concat(trial(rng, 150), axis=1).assign(town=np.resize(["Zürich", "=1+1", "x y"], 150))
    table.to_csv("in.csv", index=False)
    return table


def run(command):
    return main(command.split())


def test_compare_writes_a_line_for_every_input_row_and_score_agrees(table, capsys):
    table = table.assign(
        arm=np.where(np.arange(150) < 10, "other", table["arm"].map({0: "old", 1: "new"})),
        gain=table["gain"].mask(table.index == 20),
        who=[f"=p{k}" for k in table.index],
        school=table.index % 15,
        w=1 + table.index % 2,
    )
    table.to_csv("in.csv", index=False, sep=";", decimal=",", encoding="cp1252")
    roles = (
        "--treated NEW --control old --drop-missing --exclude c --id who --cluster school --weights w --propensity 0.5"
    )
    assert run(f"compare in.csv {QUICK} {roles} --methods bcf,t --out results") == 0
    printed = capsys.readouterr().out
    for text in ("Left out 10 rows of other arms", "Left out 1 row with no outcome", "3 labels: '=1+1', 'Zürich'"):
        assert text in printed
    effects = pd.read_csv("results/effects.csv")
    assert effects.index[effects["BCF_estimate"].isna()].tolist() == [*range(10), 20]
    assert effects["who"][0] == "'=p0"
    assert effects["BCF_estimate"].corr(table["a"]) > 0.8
    model = bc.load("results/bcf.nc")
    assert model._sample.encoder.names == ["a", "b", "town"]
    assert "cluster_scale" in model.idata_.posterior

    assert run("score results/bcf.nc in.csv") == 0
    scored = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(scored["upper"][21:], effects["BCF_upper"][21:], atol=1e-5)


def test_the_command_recommends_by_cost_warns_once_and_ends_with_the_findings(rng, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X = pd.DataFrame(rng.normal(size=(500, 2)), columns=["a", "b"])
    treated = 3 * X["b"] > rng.logistic(size=500)
    table = X.assign(arm=np.where(treated, "=new", "old"), price=np.resize([0, 3], 500))
    table.assign(gain=-treated.astype(int) * (1 + 2 * X["a"]) + rng.normal(0, 0.3, 500)).to_csv("in.csv", index=False)
    methods = {"S": linear("TLearner"), "R": linear("RLearner")}
    monkeypatch.setattr("bayescate.analysis.methods.named_methods", lambda *_, **__: methods)
    monkeypatch.setattr("bayescate.report.page.details.sections", lambda _: {})
    assert run(f"compare in.csv {QUICK} --control old --cost price --minimise --out .") == 0
    printed, errors = capsys.readouterr()
    assert printed.index("4. How far can this be trusted?") > printed.index("Wrote ")
    assert printed.endswith("The report is report.html\n")
    assert " ".join((printed + errors).lower().split()).count("poor overlap") == 1
    effects = pd.read_csv("effects.csv")
    best = np.where(1 + 2 * X["a"] > table["price"], "'=new", "old")
    assert np.mean(effects["recommended_arm"] == best) > 0.9
    assert (
        X["b"][effects["extrapolated"] == "yes"].abs().mean() > 2 * X["b"][effects["extrapolated"] == "no"].abs().mean()
    )


def test_parquet_is_scored_a_batch_at_a_time(table, monkeypatch):
    model = bc.BCF(draws=10, tune=10, progressbar=False).fit(table[["a", "town"]], table["arm"], table["gain"])
    model.save("fit.nc")
    table.to_parquet("rows.parquet")
    sizes, effect = [], bc.BCF.effect
    monkeypatch.setattr(columnar, "BATCH_ROWS", 40)
    monkeypatch.setattr(bc.BCF, "effect", lambda self, X, **options: sizes.append(len(X)) or effect(self, X, **options))
    assert run("score fit.nc rows.parquet --out scores.parquet --id town --quiet") == 0
    scores = pd.read_parquet("scores.parquet")
    assert sizes == [40, 40, 40, 30]
    assert scores["row"].tolist() == list(range(1, 151))
    np.testing.assert_allclose(scores["estimate"], model.predict(), atol=1e-5)


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda t: t.drop(columns="gain"), "", "no column 'gain'. Its columns are 'a', 'b'"),
        (lambda t: t.assign(a=t["a"].astype(object).mask(t.index == 4, "lost")), "", "'lost' on line 6"),
        (
            lambda t: t.assign(gain=t["gain"].mask(t.index < 2)),
            "",
            "2 rows with no outcome or no treatment, first on line 2",
        ),
        (
            lambda t: t.assign(arm=t["town"]),
            "",
            "any of these 3 arms could be the control arm. Say which, as in --control",
        ),
        (lambda t: t.assign(arm=t["arm"] + 1), "", "as in --control 1 or --control 2"),
        (lambda t: t.assign(name=[f"p{k}" for k in t.index]), "", "Leave it out with --exclude"),
        (lambda t: t.head(0), "", "0 rows"),
        (lambda t: t, "--methods bcf,magic", "not 'magic'"),
        (lambda t: t, "--control 7", "'7' is not an arm"),
        (lambda t: t, "--out in.csv", "is a file"),
        (lambda t: t, "--budget 30", "with no cost a share from 0 to 1"),
        (lambda t: t, "--cost price", "no column 'price'"),
        (lambda t: t, "--level 95", "not a percentage"),
    ],
)
def test_bad_input_gets_one_message_and_a_non_zero_exit(table, capsys, change, flags, message):
    change(table).to_csv("in.csv", index=False)
    assert run(f"compare in.csv {QUICK} {flags}") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Error: ")
    assert message in line


@pytest.mark.usefixtures("table")
def test_an_interrupted_run_leaves_the_earlier_result(tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    (tmp_path / "out").mkdir()
    (tmp_path / "out/effects.csv").write_text("earlier")
    monkeypatch.setattr("bayescate.report.page.page_of", interrupt)
    assert run(f"compare in.csv {QUICK} --methods s --resamples 0 --out out") == 130
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


def test_import_and_help_load_nothing_heavy():
    code = "import sys, bayescate.cli; bayescate.cli.build_parser()\n"
    code += "print({'numpy', 'pymc', 'matplotlib'} & set(sys.modules))"
    assert run_python("-c", code).strip() == "set()"
    assert "--drop-missing" in run_python("-m", "bayescate", "compare", "--help")


@pytest.mark.slow
def test_with_no_file_it_reports_on_the_simulation(tmp_path, capsys):
    assert run(f"compare --resamples 0 --quiet --out {tmp_path}") == 0
    printed, errors = capsys.readouterr()
    assert "The effect varies" in " ".join(printed.split())
    assert not errors
    assert {path.name for path in tmp_path.iterdir()} == {"report.html", "effects.csv", "bcf.nc"}


@pytest.mark.slow
def test_the_command_takes_a_likelihood_for_counts(table, rng):
    table.assign(gain=rng.poisson(2 + 3 * table["arm"])).to_csv("in.csv", index=False)
    assert run(f"compare in.csv {QUICK} --tune 150 --methods bcf --likelihood poisson --out .") == 0
    assert bc.load("bcf.nc").average_effect()["estimate"].item() == pytest.approx(3, abs=1.3)
