"""The package as a user installs it: with its declared dependencies alone, and away from the checkout."""

import html
import os
import re
import subprocess
import sys
import tarfile
import zipfile

import pytest

import bayescate as bc
from tests.helpers import ROOT

pytestmark = pytest.mark.slow


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result


def uv(*arguments):
    # The builder's own deprecations are not ours.
    return run(ROOT / ".ci/uv", *arguments, env=os.environ | {"PYTHONWARNINGS": ""}).stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The source archive, and the wheel that is built from it."""
    folder = tmp_path_factory.mktemp("dist")
    uv("build", "--python", sys.executable, "--out-dir", folder, ROOT)
    return folder / f"bayescate-{bc.__version__}.tar.gz", folder / f"bayescate-{bc.__version__}-py3-none-any.whl"


def test_the_archives_hold_the_package_and_no_more(built):
    package = set(
        run("git", "ls-files", "--cached", "--others", "--exclude-standard", "bayescate", cwd=ROOT).stdout.split()
    )
    assert {"bayescate/py.typed", "bayescate/report/page/page.html"} <= package
    with tarfile.open(built[0]) as source, zipfile.ZipFile(built[1]) as wheel:
        beside = {".gitignore", "CHANGELOG.md", "PKG-INFO", "README.md", "pyproject.toml"}
        assert {name.partition("/")[2] for name in source.getnames()} == package | beside
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == package


def installed(requirement, folder):
    """A new environment with the versions that are under test, and the package's folder in it."""
    pins, environment = folder / "pins.txt", folder / "environment"
    pins.write_text(uv("pip", "freeze", "--python", sys.executable, "--exclude-editable"))
    uv("venv", "--python", sys.executable, environment)
    uv("pip", "install", "--python", environment, "--constraint", pins, requirement)
    (package,) = environment.glob("lib/*/site-packages/bayescate")
    return environment, package


def check_comparison(environment, folder, *flags):
    variables = {name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "PYTHONPATH")}
    variables["XDG_CACHE_HOME"] = str(folder / "cache")
    result = run(environment / "bin/bayescate", "compare", "--quiet", "--jobs", "1", *flags, cwd=folder, env=variables)
    page = (folder / "bayescate-results/report.html").read_text(encoding="utf-8")
    report = "".join(html.unescape(re.sub(r"<[^>]*>|What to do\.", "", page)).split())
    assert f"bayescate{bc.__version__}" in report
    assert "failed" not in result.stderr
    # Only the report's own cautions about this small run may be printed.
    for message in result.stderr.split("Warning:"):
        assert "".join(message.split()) in report, result.stderr


def test_a_wheel_runs_a_comparison_with_no_stray_warning(built, tmp_path):
    environment, _ = installed(built[1], tmp_path)
    check_comparison(environment, tmp_path, "--methods=bcf,x", "--resamples=4", "--draws=40", "--tune=40", "--thin=2")
    assert (tmp_path / "bayescate-results/bcf.nc").is_file()


def test_a_git_url_runs_a_comparison_where_no_kernel_can_be_cached(tmp_path):
    environment, package = installed(f"git+{ROOT.as_uri()}", tmp_path)
    # Files in the place of the cache folders stop even the superuser from writing there.
    (tmp_path / "cache").mkdir()
    for blocker in (package / "trees/__pycache__", tmp_path / "cache/numba"):
        blocker.touch()
    check_comparison(environment, tmp_path, "--methods=t", "--resamples=0")
