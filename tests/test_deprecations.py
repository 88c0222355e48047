"""The ban on deprecated calls can fail, wherever the warning points and whoever catches it."""

import re
import subprocess
import sys

from tests.helpers import ROOT

CASES = """
import contextlib, subprocess, sys, warnings

def test_pointing_at_a_library():
    warnings.warn_explicit("old", FutureWarning, "library.py", 1, "library")

def test_pending():
    warnings.warn("old", PendingDeprecationWarning, stacklevel=99)

def test_caught():
    with contextlib.suppress(Exception):
        warnings.warn("old", DeprecationWarning)

def test_in_a_child():
    subprocess.run([sys.executable, "-c", "import warnings; warnings.warn('old', FutureWarning)"], check=True)

def test_another_kind():
    warnings.warn("mind this", UserWarning)
"""


def test_each_way_of_a_deprecation_fails_a_test(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONWARNINGS")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    (cases := tmp_path / "test_cases.py").write_text(CASES)
    command = [sys.executable, "-m", "pytest", "-c", "pyproject.toml", "-o", "addopts=-v", "-p", "tests.deprecations"]
    printed = subprocess.run(
        [*command, "-p", "no:cacheprovider", cases], cwd=ROOT, capture_output=True, text=True
    ).stdout
    assert dict(re.findall(r"::test_(\w+) (PASSED|FAILED)", printed)) == {
        "pointing_at_a_library": "FAILED",
        "pending": "FAILED",
        "caught": "FAILED",
        "in_a_child": "FAILED",
        "another_kind": "PASSED",
    }
