"""From a file to a report and to new rows' effects, with an instrument and with survival times."""

import numpy as np
import pandas as pd
import pytest

from bayescate.cli import main
from benchmarks.other_designs import instrument, survival

QUICK = ["--treatment", "took", "--methods", "r", "--resamples", "0", "--save-learners", "--jobs", "1", "--quiet"]


def written(study, path, **columns):
    pd.DataFrame(study.X[:, :3], columns=["a", "b", "c"]).assign(took=study.treatment, **columns).to_csv(
        path, index=False
    )
    return str(path)


def compared(file, folder, *flags):
    assert not main(["compare", file, "--out", str(folder), *QUICK, *flags])
    assert not main(["score", str(folder / "r.fit"), file, "--out", str(folder / "new.csv")])
    effects, page = pd.read_csv(folder / "effects.csv"), (folder / "report.html").read_text(encoding="utf-8")
    assert np.corrcoef(effects["R_estimate"], pd.read_csv(folder / "new.csv")["estimate"])[0, 1] > 0.5
    assert "failed" not in page
    return effects, page


@pytest.mark.slow
def test_an_instrument(rng, tmp_path):
    study = instrument(rng, 2000)
    file = written(study, tmp_path / "in.csv", gain=study.outcome, offer=np.where(study.given["instrument"], "A", "B"))
    effects, page = compared(file, tmp_path, "--outcome", "gain", "--instrument", "offer")
    assert effects["R_estimate"].mean() == pytest.approx(study.average, abs=0.45)
    assert "treated if offer is A, and not if it is B" in page
    assert "recommended_arm" not in effects
    assert "affects both treatment and outcome" not in page
    assert "<li>The answers hold only if offer is as good as random" in page


@pytest.mark.slow
def test_survival_times(rng, tmp_path):
    study = survival(rng, 2000)
    file = written(study, tmp_path / "in.csv", years=study.outcome.time, status=study.outcome.event + 1)
    flags = "--outcome", "years", "--event", "status", "--event-value", "2", "--horizon", "3"
    effects, page = compared(file, tmp_path, *flags)
    assert effects["R_estimate"].mean() == pytest.approx(study.average, abs=0.2)
    assert "The event is status = 2" in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--event", "status", "--horizon", "3"], "--event-value LABEL"),
        (["--event", "status"], "needs --horizon"),
        (["--horizon", "3"], "needs --event"),
        (["--instrument", "status", "--cost", "1"], "does not take a fit with an instrument"),
    ],
)
def test_flags_that_leave_the_design_open_are_refused(rng, tmp_path, capsys, flags, message):
    study = survival(rng, 200)
    file = written(study, tmp_path / "in.csv", years=study.outcome.time, status=study.outcome.event + 1)
    assert main(["compare", file, "--out", str(tmp_path), "--outcome", "years", *QUICK, *flags])
    assert message in capsys.readouterr().err
