import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.linear_model import LogisticRegression

import bayescate as bc
from tests.fixtures.make_fits import BOUNDS, FIXTURES, QUESTIONS, demanding_study
from tests.helpers import QUIET, quick, run_python, trial

ANSWERS = pd.read_csv(FIXTURES / "saved_answers.csv")


@pytest.fixture(scope="module")
def saved(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    X, treatment, outcome = trial(rng)
    X = X.assign(**{"town/é": rng.choice(["p", "q", "r"], 200)}).set_axis(
        pd.MultiIndex.from_product([list("xy"), range(100)])
    )
    options = {"cluster": np.arange(200) % 9, "sample_weight": rng.random(200)}
    model = quick("CausalBART", seed, noise="uneven").fit(X, treatment.to_numpy(), outcome.to_numpy(), **options)
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    model.compute_log_likelihood()
    model.save(path)
    return model, X, path


def test_a_loaded_fit_is_whole(saved):
    model, X, path = saved
    loaded = bc.load(path)
    for ask in (lambda m: m.effect(), lambda m: m.effect(X), lambda m: m.average_effect(by="town/é")):
        pd.testing.assert_frame_equal(ask(loaded), ask(model))
    assert repr(loaded.diagnose()) == repr(model.diagnose())
    assert loaded.get_params() == model.get_params()
    assert loaded.idata_.equals(model.idata_)
    assert set(loaded.model_.named_vars) == set(model.model_.named_vars)


def test_a_new_process_scores_new_rows_without_pickle_or_pymc(saved, tmp_path):
    model, X, path = saved
    X.to_parquet(tmp_path / "rows.parquet")
    code = f"""
import sys, bayescate, pandas
print(bayescate.load({str(path)!r}).predict(pandas.read_parquet("rows.parquet")).tolist())
assert "pymc" not in sys.modules
"""
    assert run_python("-c", code, cwd=tmp_path).strip() == str(model.predict(X).tolist())
    with xr.open_datatree(path) as tree:
        assert all(v.dtype.kind in "iuf" for node in tree.subtree for v in node.variables.values())


def test_bad_files_get_clear_errors(saved, tmp_path):
    content, path = saved[2].read_bytes(), tmp_path / "bad.nc"
    middle = len(content) // 2
    for damaged in (
        content[:middle],
        content[:middle] + bytes(20_000) + content[middle + 20_000 :],
        b"a,b\n1,2\n",
        b"",
    ):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="cut short, damaged or not a netCDF"):
            bc.load(path)
    for attrs, message in (({}, "not a bayescate model"), ({"bayescate_format": 99}, "version 99.*Upgrade")):
        xr.Dataset({"a": 1}, attrs=attrs).to_netcdf(path, engine="h5netcdf")
        with pytest.raises(ValueError, match=message):
            bc.load(path)


def test_a_failed_save_leaves_the_old_file(saved, tmp_path, monkeypatch):
    def fill_the_disk(_, path, **__):
        path.write_bytes(b"half")
        raise OSError("disk full")

    (tmp_path / "fit.nc").write_bytes(b"old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="disk full"):
        saved[0].save(tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_classifier_is_left_out_and_its_absence_explained(rng, tmp_path):
    X, *rest = trial(rng)
    model = quick("CausalBART", propensity_model=LogisticRegression()).fit(X, *rest)
    with pytest.warns(bc.BayescateWarning, match="left out of the file"):
        model.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="Pass propensity="):
        loaded.effect(X)
    pd.testing.assert_frame_equal(loaded.effect(X, propensity=model.propensity_), model.effect())


def test_the_first_saved_fit_still_opens_and_scores_alike():
    model = bc.load(FIXTURES / "format_1.nc")
    rows = pd.read_csv(FIXTURES / "format_1.csv")
    np.testing.assert_allclose(model.effect(rows), rows[["estimate", "lower", "upper"]], atol=1e-4)
    assert np.isfinite(model.average_effect()).all().all()


@pytest.mark.parametrize("name", ANSWERS["fit"].unique())
def test_fits_of_every_format_give_their_own_numbers_even_if_saved_again(name, tmp_path):
    loaded = bc.load(FIXTURES / f"{name}.nc")
    loaded.save(tmp_path / "again.nc")
    for model in (loaded, bc.load(tmp_path / "again.nc")):
        for table, ask in QUESTIONS.items():
            expected = ANSWERS[(ANSWERS["fit"] == name) & (ANSWERS["table"] == table)]
            np.testing.assert_allclose(ask(model)[BOUNDS], expected[BOUNDS], atol=1e-4, err_msg=table)
    assert loaded.diagnose().verdict
    assert np.isfinite(loaded.compute_log_likelihood().log_likelihood["outcome"]).all()


def test_a_subclass_is_saved_as_its_family_in_strict_json(rng, tmp_path):
    class HouseModel(bc.BCF):
        pass

    HouseModel(chains=1, draws=8, tune=0, **QUIET).fit(*trial(rng), propensity=0.5).save(tmp_path / "fit.nc")
    assert type(bc.load(tmp_path / "fit.nc")) is bc.BCF
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        json.loads(tree["bayescate/header"].to_numpy().tobytes(), parse_constant=pytest.fail)


def test_every_adaptation_survives_saving(rng, tmp_path):
    X, treatment, outcome, options = demanding_study(rng)
    model = quick("BCF").fit(X, treatment, outcome, **options)
    design = model._posterior.design
    assert None not in (design.noise, design.tails, design.blocks, design.sample.set_aside)
    assert design.absences
    model.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    for ask in (lambda m: m.effect(), lambda m: m.effect(X), lambda m: m.average_effect("treated", by="town")):
        pd.testing.assert_frame_equal(ask(loaded), ask(model))
