import os

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import settings

from benchmarks.cases import DATA

pytest_plugins = ["tests.deprecations"]

os.environ["MPLBACKEND"] = "agg"
plt.switch_backend("agg")
settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def seed():
    """Every test must hold for any value of BAYESCATE_TEST_SEED."""
    return int(os.environ.get("BAYESCATE_TEST_SEED", "0"))


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


@pytest.fixture
def public_data(monkeypatch):
    if not DATA.is_dir():
        pytest.skip("the public data sets are absent; BAYESCATE_BENCHMARK_DATA names their folder")
    monkeypatch.setenv("BAYESCATE_DATA", str(DATA / "original"))
    return DATA


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
