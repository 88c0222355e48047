"""Every design gives the local numbers on a Dask cluster, also when a worker dies."""

import os
from contextlib import contextmanager, suppress

import dask.dataframe as dd
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from sklearn.linear_model import LinearRegression

import bayescate as bc
from benchmarks.other_designs import instrument, survival
from tests.designs.test_counts import clinic
from tests.helpers import campaign, dosing, linear, quick

pytestmark = pytest.mark.slow


def parts(study):
    return (pd.DataFrame(study.X).add_prefix("x"), study.treatment, study.outcome), study.given, {}


# The arguments of fit, its keywords, and those of effect.
DESIGNS = {
    "arms": lambda rng: (campaign(rng, 200)[0], {"control": "none"}, {"treatment": "call"}),
    "dose": lambda rng: (dosing(rng, 200)[0], {}, {"treatment": 7, "against": 3}),
    "instrument": lambda rng: parts(instrument(rng, 200)),
    "survival": lambda rng: parts(survival(rng, 200)),
    "counts": lambda rng: (clinic(rng, 200)[:3], {}, {}),
}
# A new worker takes seconds to start, so each kind of task meets a death in one design only.
# The values are words in those tasks' keys.
DEATHS = {("arms", "chains"): "chain", ("instrument", "resamples"): "refit", ("dose", "chains", "scoring"): "scorer"}


class DiesWithAResult(WorkerPlugin):
    """The first worker to finish the task that the token names ends before it can hand the result over."""

    def __init__(self, token):
        self.token = token

    def transition(self, key, start, finish, **_):
        with suppress(FileNotFoundError):
            if (start, finish) == ("executing", "memory") and self.token.read_text() in str(key).lower():
                self.token.unlink()
                os._exit(1)


@pytest.fixture(scope="module")
def on_workers(tmp_path_factory):
    token = tmp_path_factory.mktemp("cluster") / "token"

    @contextmanager
    def working(death):
        before = cluster.scheduler.n_tasks
        if death:
            token.write_text(death)
        yield
        assert cluster.scheduler.n_tasks > before
        assert not token.exists()

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        client.register_plugin(DiesWithAResult(token))
        yield working


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("work", ["chains", "resamples"])
def test_fits_and_scores_are_the_local_ones(on_workers, design, work, rng, seed):
    data, given, asked = DESIGNS[design](rng)

    def fit(n_jobs):
        if work == "chains":
            return quick("BCF", seed, draws=10, tune=10, n_jobs=n_jobs).fit(*data, **given)
        learner = linear("RLearner", seed, splitting=bc.Splitting(2), propensity_model=LinearRegression())
        return bc.Bootstrap(learner, 4, random_state=seed, n_jobs=n_jobs, progressbar=False).fit(*data, **given)

    local = fit(1)
    with on_workers(DEATHS.get((design, work))):
        remote = fit(-1)
    assert remote.effect_draws(**asked).identical(local.effect_draws(**asked))
    pd.testing.assert_frame_equal(remote.average_effect(**asked), local.average_effect(**asked), check_exact=True)
    with on_workers(DEATHS.get((design, work, "scoring"))):
        scored = remote.effect(dd.from_pandas(data[0], npartitions=3), **asked).compute()
    pd.testing.assert_frame_equal(scored, local.effect(data[0], **asked), atol=1e-5)
