"""The command's use of a file: roles, signs, identifiers, and scoring as the fit was read."""

import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayescate as bc
from bayescate.cli import main
from bayescate.cli.arguments import build_parser
from bayescate.cli.selection import select
from bayescate.core.sample import check_sample
from bayescate.data.reading.options import Options
from bayescate.data.reading.table import Table
from tests.helpers import ROOT

ROLES = "--outcome gain --treatment arm"
QUICK = f"{ROLES} --draws 10 --tune 20 --thin 1 --resamples 0 --jobs 1 --quiet"
LANDS = {1: "KE", 2: "NA", 3: "UG"}
ROWS = np.arange(60)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def table(rng):
    return pd.DataFrame({"x": rng.normal(size=60), "arm": ROWS % 2, "gain": ROWS // 2 % 2})


def run(command):
    return main(shlex.split(command))


def selected(flags):
    selection = select(build_parser().parse_args(shlex.split(f"compare {ROLES} {flags}")))
    return selection, check_sample(**selection.data)


def as_scored(flags, new, kind):
    """The column "x" of a new file, as `score` reads it after `compare` with these flags."""
    selection, _ = selected(flags)
    options = Options().remembering(selection.table.memory(selection.data["X"]))
    return Table.open(Path(new), options).read("x", kind).tolist()


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav], ids=["Stata", "SPSS"])
@pytest.mark.parametrize(
    ("labels", "flags"),
    [
        ({0: "Waiting list", 1: "Grant"}, ""),
        ({1: "Control", 0: "Treated"}, ""),
        ({2: "Waiting list", 1: "Grant"}, "--control 'waiting list'"),
        ({2: "Waiting list", 1: "Grant"}, "--control 2"),
        ({2: "Waiting list", 1: "Grant"}, "--treated Grant"),
    ],
)
def test_labelled_arms_keep_the_sign_and_show_their_labels(table, write, labels, flags):
    write(table.assign(arm=np.array(list(labels))[table["arm"]]), "in", variable_value_labels={"arm": labels})
    _, sample = selected(f"in {flags}")
    assert sample.treatment.tolist() == table["arm"].tolist()
    assert sample.treatment_kind.labels == tuple(labels.values())


@pytest.mark.parametrize(
    ("labels", "flags"),
    [
        ({0: "Alive", 1: "Dead"}, ""),
        ({2: "No", 1: "Yes"}, ""),
        ({2: "Alive", 1: "Dead"}, "--outcome-event dead"),
        ({2: "Alive", 1: "Dead"}, "--outcome-event 1"),
    ],
)
def test_a_labelled_outcome_keeps_its_sign(table, labels, flags):
    coded = table.assign(gain=np.array(list(labels))[table["gain"]])
    pyreadstat.write_dta(coded, "in", variable_value_labels={"gain": labels})
    assert selected(f"in {flags}")[1].outcome.tolist() == table["gain"].tolist()


@pytest.mark.parametrize(
    ("column", "labels", "flag"),
    [
        ("arm", {0: "Grant", 1: "Control"}, "--control"),
        ("arm", {0: "Drug", 1: "Placebo"}, "--control"),
        ("arm", {0: "Intervention", 1: "Leaflet"}, "--control"),
        ("gain", {1: "Died", 2: "Survived"}, "--outcome-event"),
    ],
)
@pytest.mark.parametrize("measure", ["nominal", "scale"])
def test_codes_that_leave_the_sign_in_doubt_need_a_flag(table, column, labels, flag, measure):
    table[column] += min(labels)
    pyreadstat.write_sav(table, "in", variable_value_labels={column: labels}, variable_measure={column: measure})
    with pytest.raises(ValueError, match=f"{flag} LABEL"):
        selected("in")


def test_a_code_for_no_answer_is_pointed_out(table):
    pyreadstat.write_dta(
        table.assign(x=table["x"].mask(ROWS < 3, -9)), "in", variable_value_labels={"x": {-9: "Refused"}}
    )
    assert "-9 is labelled 'Refused' and was read as a number in 3 rows" in selected("in")[0].notes[0]
    selection, _ = selected("in --missing=-9")
    assert (selection.notes, selection.data["X"]["x"].isna().sum()) == ([], 3)


@pytest.mark.parametrize(
    ("fitted", "new", "expected"),
    [
        ({1: "Yes", 2: "No"}, {1: "Yes", 2: "No"}, [1, 2]),
        ({1: "Yes", 2: "No"}, {1: "", 2: ""}, [1, 2]),
        ({1: "", 2: ""}, {1: "Yes", 2: "No"}, [1, 2]),
        ({1: "", 0: ""}, {1: "Yes", 2: "No"}, [1, 0]),
        ({0: "Male", 1: "Female"}, {1: "Male", 2: "Female"}, [0, 1]),
    ],
)
def test_labelled_numbers_are_scored_under_the_codes_of_the_fit(table, fitted, new, expected):
    for name, labels in (("in", fitted), ("new", new)):
        coded = table.assign(x=np.resize([*labels, *labels, np.nan], len(table)))
        pyreadstat.write_sav(coded, name, variable_value_labels={"x": labels}, variable_measure={"x": "scale"})
    assert selected("in")[0].data["X"]["x"].tolist()[:2] == expected
    assert as_scored("in", "new", "number")[:2] == expected


@pytest.mark.parametrize(
    ("fitted", "flags", "new", "kind", "expected"),
    [
        (["Nov-23", "Mar-20"], "--latest-year 2025", "Jan-24", "date", pd.Timestamp("2024-01-01")),
        (["None", "2"], "--zero None", "None", "number", 0),
        (["1,5", "2,5"], "", "3.260", "number", 3.26),
        (["1500,5", "2500,5"], "", "3.260", "number", 3260),
    ],
)
def test_memory_settles_what_one_new_value_leaves_open(table, fitted, flags, new, kind, expected):
    table.assign(x=np.resize([*fitted, fitted[0]], len(table))).to_csv("in", index=False)
    Path("new").write_text(f"x,y\n{new},1\n")
    assert as_scored(f"in {flags}", "new", kind) == [expected]


def test_two_words_need_a_choice_that_no_message_makes(table):
    words = {"gain": table["gain"].map({0: "survived", 1: "died"}), "arm": table["arm"].map({0: "wait", 1: "grant"})}
    table.assign(**words).to_csv("in", index=False)
    with pytest.raises(ValueError, match=r"'grant', 'wait'.*--control LABEL\.$"):
        selected("in")
    with pytest.raises(ValueError, match=r"'died', 'survived'.*--outcome-event LABEL\.$"):
        selected("in --control wait")
    with pytest.raises(ValueError, match="'dead' is not a value of 'gain'"):
        selected("in --control wait --outcome-event dead")
    assert selected("in --control wait --outcome-event Died")[1].outcome.tolist() == table["gain"].tolist()


def test_an_id_is_no_covariate_unless_it_is_asked_for(table):
    table.assign(id=ROWS + 1001).to_csv("in")
    selection, sample = selected("in")
    assert sample.encoder.names == ["x"]
    assert "Left out 'id', which is a row number" in selection.notes[-1]
    assert selected("in --covariates x,id")[1].encoder.names == ["x", "id"]


def test_long_codes_never_pass_through_floats(table):
    codes = pd.array([None, *(2**62 + ROWS[1:] // 3)], "Int64")
    table.assign(home=codes, who=codes, gain=table["gain"].mask(ROWS == 0)).to_parquet("in")
    flags = "--cluster home --id who --drop-missing"
    assert len(set(selected(f"in {flags}")[1].cluster)) == 20
    assert run(f"compare in {QUICK} {flags} --methods s --out out") == 0
    assert pd.read_csv("out/effects.csv", dtype={"who": "Int64"})["who"].array.equals(codes)


def test_a_fault_in_a_row_that_is_left_out_stops_nothing(table):
    faulty = table.astype(object)
    faulty.loc[5] = ["lost", 2, "lost"]
    faulty.to_csv("in", index=False)
    assert len(selected("in --treated 1 --control 0")[1]) == 59


def test_an_earlier_fit_is_named_and_left_alone(table, tmp_path, capsys):
    table.to_csv("in", index=False)
    (tmp_path / "bcf.nc").write_text("earlier")
    assert run(f"compare in {QUICK} --methods s --out .") == 0
    for told in (capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "bcf.nc is a fit from an earlier run" in told
    assert (tmp_path / "bcf.nc").read_text() == "earlier"


class TestScoring:
    """One fit on a Stata file with every habit, and new rows in other spellings."""

    @pytest.fixture(scope="class")
    @staticmethod
    def fit(tmp_path_factory, seed):
        rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("fit")
        clean = pd.DataFrame(
            {
                "land": ROWS % 3 + 1,
                "female": ROWS // 3 % 2,
                "bmi": np.where(ROWS % 7 == 0, np.nan, rng.integers(18, 30, 60)),
                "pay": 1001 + 10 * rng.integers(0, 800, 60),
                "share": rng.integers(10, 100, 60) / 100,
                "joined": pd.to_datetime({"year": 2020, "month": ROWS % 12 + 1, "day": ROWS * 5 % 11 + 1}),
            }
        )
        written = clean.assign(
            bmi=clean["bmi"].fillna(-99),
            pay=clean["pay"].map("{:_}".format).str.replace("_", "."),
            share=clean["share"].map("{:.0%}".format),
            joined=clean["joined"].dt.strftime("%d/%m/%Y"),
        )
        signal = clean.assign(land=clean["land"] == 2).rank().fillna(90).sum(axis=1)
        labels = {"land": LANDS, "female": {0: "Male", 1: "Female"}}
        pyreadstat.write_dta(
            written.assign(arm=ROWS % 2, gain=signal * (ROWS % 2)), folder / "in", variable_value_labels=labels
        )
        flags = "--missing -99 --decimal comma --dates dmy --propensity 0.5 --methods bcf"
        assert run(f"compare {folder / 'in'} {QUICK} {flags} --out {folder}") == 0
        return folder, clean, written

    @staticmethod
    def scored(model, file, capsys):
        capsys.readouterr()
        assert run(f"score {model} {file} --jobs 1") == 0
        printed = capsys.readouterr()
        assert "Warning" not in printed.err
        return pd.read_csv(io.StringIO(printed.out))["estimate"]

    @pytest.mark.parametrize(
        "write",
        [
            lambda clean, written: written.to_csv("new", sep="\t", float_format="%.0f"),
            lambda clean, written: clean.to_csv("new"),
            lambda clean, written: clean.astype({"land": float}).to_csv("new", sep=";", decimal=","),
            lambda clean, written: clean.assign(
                land=clean["land"].map(LANDS), female=clean["female"].map({0: "Male", 1: "Female"})
            ).to_csv("new", na_rep="NA"),
            lambda clean, written: clean.fillna(-99).to_parquet("new"),
            lambda clean, written: pyreadstat.write_sav(
                clean.assign(land=4 - clean["land"]),
                "new",
                variable_value_labels={"land": {4 - k: v for k, v in LANDS.items()}},
            ),
        ],
        ids=["as written", "codes", "floats", "labels", "Parquet", "other codes"],
    )
    def test_the_same_rows_score_alike_in_any_format_with_no_flags(self, fit, capsys, write):
        folder, clean, written = fit
        write(clean, written)
        expected = pd.read_csv(folder / "effects.csv")["BCF_estimate"]
        assert expected.nunique() > 30
        np.testing.assert_allclose(self.scored(folder / "bcf.nc", "new", capsys), expected, rtol=1e-4, atol=1e-3)

    @pytest.mark.parametrize(("share", "unit"), [(64, "plain numbers"), ("64 kg", "'kg'")])
    def test_another_unit_is_refused(self, fit, capsys, share, unit):
        fit[1].assign(share=share).to_csv("new")
        assert run(f"score {fit[0] / 'bcf.nc'} new") == 1
        assert f"'share' is in {unit}, and the model was fitted on '%'" in capsys.readouterr().err

    def test_a_decimal_mark_that_memory_and_the_file_dispute_is_asked_for(self, fit, capsys):
        fit[2].assign(bmi=20.5).to_csv("new")
        assert run(f"score {fit[0] / 'bcf.nc'} new") == 1
        assert re.search("'pay'.*--decimal point or --decimal comma", capsys.readouterr().err)

    def test_what_is_remembered_is_strict_json_with_a_version(self, fit):
        remembered = json.loads(bc.load(fit[0] / "bcf.nc").file_reading_, parse_constant=pytest.fail)
        assert (remembered["version"], remembered["conventions"]["missing"]) == (1, ["-99"])

    def test_a_fit_that_remembers_nothing_still_scores(self, capsys):
        model, rows = ROOT / "tests/fixtures/format_1.nc", ROOT / "tests/fixtures/format_1.csv"
        np.testing.assert_allclose(self.scored(model, rows, capsys), pd.read_csv(rows)["estimate"], atol=1e-5)
