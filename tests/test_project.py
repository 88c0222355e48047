"""What the README, the docs, the notebooks and the worked models show does run."""

import re

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import bayescate as bc
from tests.helpers import ROOT, run_python

PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if not page.is_relative_to(ROOT / "docs/generated")
}
EXAMPLES = {
    name: code for name, text in PAGES.items() if (code := "".join(re.findall(r"```python\n(.*?)```", text, re.S)))
}
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def line_of(printed, label):
    """The numbers on the first line of a printed table that starts with the label."""
    line = re.search(rf"^{re.escape(label)} +(.*)", printed, re.M)[1]
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", line)]


def test_every_exported_name_loads_and_is_documented():
    for name in bc.__all__:
        assert getattr(bc, name).__doc__
        assert name in PAGES["docs/reference/python.md"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_committed_with_their_outputs(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    # A warning starts with the path of a file on the machine that ran it.
    assert not re.search(r"\.py:\d+: \w+Warning", str([cell.outputs for cell in cells]))


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run(name, tmp_path):
    run_python("-c", EXAMPLES[name], cwd=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_at_a_reduced_size(path, monkeypatch, request):
    if re.search("tutorial|pension|microcredit|decisions", path.stem):
        request.getfixturevalue("public_data")
    if re.search("instrument|survival", path.stem):
        monkeypatch.setenv("BAYESCATE_DATA", str(request.getfixturevalue("public_data")))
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
    (estimate, sd, lower, upper), least, most = (
        line_of(printed, name) for name in ("all", "least affected", "most affected")
    )
    # The paper's methods give 7,100 to 9,100. This is a third of that range to either side of its middle.
    assert estimate == pytest.approx(8100, abs=667)
    assert 900 < sd < 1450
    assert upper - lower == pytest.approx(3.92 * sd, rel=0.1)
    assert least[0] < lower < upper < most[0]


@pytest.mark.slow
def test_the_model_with_sites_finds_their_effects():
    printed = run_python(ROOT / "models/bcf_with_sites.py")
    truth = np.array(re.search(r"True site effects: \[(.*)\]", printed)[1].split(), float)
    mean, sd = np.transpose([line_of(printed, f"site_effect[{site}]")[:2] for site in range(8)])
    assert np.all(np.abs(mean - truth) < 3.5 * sd)
    assert np.all(sd < 0.3)


@pytest.mark.slow
def test_the_count_model_finds_the_average():
    pytest.importorskip("pymc_bart")
    printed = run_python(ROOT / "models/counts.py")
    mean, sd = line_of(printed, "average_effect")[:2]
    assert abs(mean - float(re.search(r"True average effect: ([\d.]+)", printed)[1])) < 3 * sd
    assert sd < 0.25
