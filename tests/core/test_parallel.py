import inspect
import os
import signal
import subprocess
import sys
import threading
import time

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import bayescate as bc
from bayescate.cli import main
from bayescate.core.parallel import processes, run_tasks
from tests.helpers import linear, quick, run_python, trial

SCRIPT = """
import bayescate as bc, psutil
study = bc.datasets.simulation(n=300, p=5, random_state=0)
data = study.X, study.treatment, study.outcome
"""


def test_a_script_without_a_main_guard_leaves_no_worker(tmp_path):
    (tmp_path / "script.py").write_text(f"""{SCRIPT}
bc.BCF(draws=10, tune=5, n_jobs=2).fit(*data)
bc.Bootstrap(bc.TLearner(), 4, n_jobs=2).fit(*data)
print([child for child in psutil.Process().children() if "resource_tracker" not in " ".join(child.cmdline())])
""")
    assert run_python(tmp_path / "script.py").strip() == "[]"


@pytest.mark.parametrize(
    "model", [*(f"BCF(thin=400, n_jobs={jobs})" for jobs in (1, 2)), "Bootstrap(bc.TLearner(), 9000, n_jobs=2)"]
)
def test_ctrl_c_ends_the_fit_and_its_processes(model):
    code = f"""import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.stderr.isatty = lambda: True  # for a bar, which shows at once that the work has begun
{SCRIPT}bc.{model}.fit(*data)"""
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as process:
        shown = ""
        while "sampling:" not in shown or shown.partition("sampling:")[2].count("%") < 3:
            shown += process.stderr.read(1) or pytest.fail(shown)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=120)[1].strip().endswith("KeyboardInterrupt")
    alive = psutil.wait_procs(children, timeout=5)[1]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)


def test_joblib_still_ships_the_pool_that_we_use_and_its_shared_one_is_left_alone():
    assert "kill_workers" in inspect.signature(processes.ProcessPoolExecutor.shutdown).parameters, "loky has changed"
    with joblib.Parallel(2) as theirs:
        theirs(joblib.delayed(os.getpid)() for _ in range(2))
        before = set(psutil.Process().children())
        ours = set(run_tasks(lambda *_: os.getpid(), None, range(2), 2, where="processes"))
        assert not ours & {os.getpid(), *(child.pid for child in before)}
        assert set(psutil.Process().children()) == before


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as workers:
        yield workers


class CountsArrivals:
    arrivals = 0

    def __reduce__(self):
        return _arrive, ()


def _arrive():
    CountsArrivals.arrivals += 1
    return CountsArrivals()


def _report(shared, _):
    time.sleep(0.05)
    return os.getpid(), shared.arrivals


def test_tasks_run_on_the_workers_and_the_data_reaches_each_once(cluster):
    with Client(cluster):
        reports = dict(run_tasks(_report, CountsArrivals(), range(30), -1))
    assert os.getpid() not in reports
    assert set(reports.values()) == {1}


def test_a_cluster_gives_the_local_result_even_if_a_worker_is_ended(cluster, rng, seed):
    data = trial(rng)
    methods = {
        "BCF": quick("BCF", seed, chains=4),
        "DR": bc.Bootstrap(quick("DRLearner", seed), 12),
        "F": quick("CausalForest"),
    }
    local = bc.compare(methods, *data, random_state=seed, progressbar=False)
    with Client(cluster) as client:
        processes, ended = client.run(os.getpid), []

        def end_a_busy_worker():
            while not ended:
                for worker, tasks in client.processing().items():
                    if len(tasks) > 1 and not ended:
                        ended.append(worker)
                        psutil.Process(processes[worker]).kill()

        killer = threading.Thread(target=end_a_busy_worker, daemon=True)
        killer.start()
        remote = bc.compare(methods, *data, random_state=seed, n_jobs=-1, progressbar=False)
        assert ended
    assert remote.effects.identical(local.effects)


def test_a_dask_frame_is_scored_by_partition(cluster, rng, seed):
    X, *rest = trial(rng)
    for model in (quick("BCF", seed).fit(X, *rest), linear("XLearner").fit(X, *rest)):
        with Client(cluster):
            scored = model.effect(dd.from_pandas(X, npartitions=3)).compute()
        pd.testing.assert_frame_equal(scored, model.effect(X), atol=1e-5)


def test_the_command_takes_a_scheduler(cluster, rng, tmp_path):
    pd.concat(trial(rng), axis=1).to_csv(tmp_path / "in.csv", index=False)
    command = (
        f"compare {tmp_path}/in.csv --outcome gain --treatment arm --methods bcf --draws 10 --tune 9 --quiet".split()
    )
    remote = ["--scheduler", cluster.scheduler_address]
    tasks_before = cluster.scheduler.n_tasks
    assert main([*command, "--out", str(tmp_path), *remote]) == 0
    assert cluster.scheduler.n_tasks > tasks_before
    assert main(["score", f"{tmp_path}/bcf.nc", f"{tmp_path}/in.csv", "--out", f"{tmp_path}/s.csv", *remote]) == 0
    effects = pd.read_csv(tmp_path / "effects.csv").drop(columns="recommended_arm")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "s.csv"), effects, atol=1e-5)
