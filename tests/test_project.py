"""What the README, the docs, the notebooks and the worked models show does run, and the package installs."""

import os
import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

import bayescate as bc
from tests.helpers import ROOT, run_python

PAGES = {page.name: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXAMPLES = {
    name: code for name, text in PAGES.items() if (code := "".join(re.findall(r"```python\n(.*?)```", text, re.S)))
}
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def test_every_exported_name_loads_and_is_documented():
    for name in bc.__all__:
        assert getattr(bc, name).__doc__
        assert name in PAGES["interface.md"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_committed_with_their_outputs(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run(name, tmp_path):
    run_python("-c", EXAMPLES[name], cwd=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_at_a_reduced_size(path, monkeypatch, request):
    if re.search("pension|microcredit", path.stem):
        request.getfixturevalue("public_data")
    monkeypatch.setenv("BAYESCATE_SMALL_NOTEBOOKS", "1")
    monkeypatch.delenv("MPLBACKEND")
    executed = NotebookClient(nbformat.read(path, 4), timeout=600).execute()
    plots = [cell for cell in executed.cells if cell.cell_type == "code" and "plot" in cell.source]
    assert plots
    assert all(any("image/png" in output.get("data", {}) for output in cell.outputs) for cell in plots)


@pytest.mark.slow
@pytest.mark.usefixtures("public_data")
def test_the_401k_model_lands_near_the_papers_average():
    printed = run_python(ROOT / "models/pension_401k.py")
    assert 7100 < float(re.search(r"^all +([\d.]+)", printed, re.M)[1]) < 9100
    assert "most affected" in printed


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bcf_with_sites", "counts"])
def test_worked_models_run(name):
    assert "average_effect" in run_python(ROOT / f"models/{name}.py")


@pytest.mark.slow
def test_a_wheel_runs_outside_the_checkout_where_no_cache_can_be_written(tmp_path):
    uv = shutil.which("uv") or ROOT / ".uv/bin/uv"
    subprocess.run([uv, "build", "--quiet", "--wheel", "--out-dir", tmp_path, ROOT], check=True)
    (wheel,), site = tmp_path.glob("*.whl"), tmp_path / "site"
    subprocess.run(
        [uv, "pip", "install", "-q", "--python", sys.executable, "--no-deps", "--target", site, wheel], check=True
    )
    # Files in the place of the cache folders stop even the superuser from writing there.
    for blocker in (site / "bayescate/trees/__pycache__", tmp_path / "cache"):
        blocker.touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert str(site) in run_python("-c", "import bayescate; print(bayescate.__file__)", cwd=tmp_path, env=environment)
    run_python("-m", "bayescate", "compare", "--methods", "t", "--resamples", "0", cwd=tmp_path, env=environment)
    assert (tmp_path / "bayescate-results/report.html").is_file()
