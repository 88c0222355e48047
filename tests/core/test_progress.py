import sys
import threading

from bayescate import BCF
from bayescate.core.parallel import progress, run_tasks


def test_a_log_gets_one_plain_line_for_each_stage_of_a_fit(rng, capsys):
    x, treated = rng.normal(size=(60, 2)), [0, 1] * 30
    BCF(chains=1, draws=8, tune=0, n_jobs=1).build_model(x, treated, rng.normal(size=60))
    stages = ["fitting the propensity", "fitting the noise", "choosing the model's form"]
    assert capsys.readouterr().err == "".join(f"BCF: {stage}\n" for stage in stages)


def test_a_long_task_tells_a_log_how_far_it_has_come(monkeypatch, capsys):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_REDRAWS", 0)
    list(run_tasks(lambda *_: None, None, range(2), 1, label="work"))
    assert capsys.readouterr().err == "work\nwork (50%)\nwork (100%)\n"


def test_a_terminal_gets_a_clock_that_leaves_no_line_and_no_thread(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    threads = set(threading.enumerate())
    with progress.stage("work"):
        pass
    shown = capsys.readouterr().err
    assert "\rwork [00:0" in shown
    assert "\n" not in shown
    assert set(threading.enumerate()) <= threads
