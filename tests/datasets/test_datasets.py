import functools
import http.server
import threading

import numpy as np
import pandas as pd
import pytest

import bayescate as bc
from bayescate.datasets import _studies


@pytest.mark.parametrize("setting", [1, 2, 3])
def test_simulated_outcomes_follow_the_stated_propensity_and_effect(setting, seed):
    study = bc.datasets.simulation(setting, n=50_000, random_state=seed)
    x = study.X
    noise = study.outcome - x["x1"] * x["x2"] - x["x3"] * x["x4"] - x["x5"] - study.treatment * study.true_effect
    np.testing.assert_allclose(noise.groupby(study.treatment).var(), [1, 1 if setting == 2 else 1.25], atol=0.06)
    assert abs((study.treatment - study.propensity).groupby(study.propensity > 0.5).mean()).max() < 0.02


def test_the_studies_match_their_published_tables(public_data):
    pension, table = bc.datasets.pension_401k(), pd.read_csv(public_data / "pension401k.csv")
    np.testing.assert_allclose(pension.X, table[pension.X.columns], rtol=1e-6)
    np.testing.assert_allclose(pension.outcome, table["net_tfa"])
    credit = bc.datasets.microcredit()
    assert credit.X.shape == (5513, 16)
    assert credit.cluster.nunique() == 162
    assert (credit.treatment.groupby(credit.cluster).nunique() == 1).all()


def test_a_study_is_downloaded_once_and_offline_the_error_says_what_to_do(public_data, tmp_path, monkeypatch):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=public_data / "original")
    monkeypatch.setenv("BAYESCATE_DATA", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        files = {name: (f"http://127.0.0.1:{server.server_port}/{name}", h) for name, (_, h) in _studies.FILES.items()}
        monkeypatch.setattr(_studies, "FILES", files)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        first = bc.datasets.pension_401k()
        server.shutdown()
    assert bc.datasets.pension_401k().X.equals(first.X)
    with pytest.raises(OSError, match=rf"microcredit\.RData yourself, and put it in {tmp_path}"):
        bc.datasets.microcredit()


def test_an_altered_file_is_refused(tmp_path, monkeypatch):
    (tmp_path / "sipp1991.dta").write_bytes(b"other")
    monkeypatch.setenv("BAYESCATE_DATA", str(tmp_path))
    with pytest.raises(ValueError, match="SHA-256 differs"):
        bc.datasets.pension_401k()
