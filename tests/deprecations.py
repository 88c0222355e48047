"""Carries pyproject.toml's ban on deprecated calls to child processes, and past code that catches every error."""

import os
import sys
import traceback

import pytest

_DEPRECATIONS = (DeprecationWarning, FutureWarning, PendingDeprecationWarning)
_MONITOR = 4  # a free one of sys.monitoring's tool numbers
_raised = []


def pytest_configure(config):
    # Python reads the variable before it can import a package's own kind of warning.
    filters = [line for line in config.getini("filterwarnings") if "." not in line.split(":")[2]]
    os.environ["PYTHONWARNINGS"] = ",".join(filters)
    sys.monitoring.use_tool_id(_MONITOR, __name__)
    sys.monitoring.register_callback(_MONITOR, sys.monitoring.events.RAISE, _note)
    sys.monitoring.set_events(_MONITOR, sys.monitoring.events.RAISE)


def pytest_unconfigure():
    sys.monitoring.set_events(_MONITOR, sys.monitoring.events.NO_EVENTS)
    sys.monitoring.free_tool_id(_MONITOR)


def _note(_code, _offset, error):
    if isinstance(error, _DEPRECATIONS):
        _raised.append(error)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    _raised.clear()
    return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A comparison outlives the failure of one method, so a deprecation that is raised there may fail no assertion."""
    result = yield
    if _raised:
        pytest.fail("A deprecation was raised and caught:\n" + "".join(traceback.format_exception(_raised[0])), False)
    return result
