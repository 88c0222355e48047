"""What the package assumes of other libraries' insides. A failure here means that a library has changed."""

import gc
import signal

import numba
import numpy as np
import psutil
import pymc as pm
import pytest

from bayescate.bayes.fitting import gibbs, insides
from bayescate.trees import jit, linking
from tests.helpers import quick, run_python, trial

# In a process of its own, since the fault is a crash. Recursion keeps the function from being inlined.
LATER_CODE = """
import numba
from bayescate.trees.linking import EntryCompiler

@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

assert numba.njit(pipeline_class=EntryCompiler)(lambda n: fibonacci(n))(10) == 55
assert numba.njit(lambda n: fibonacci(n))(10) == 55
"""


def test_numba_still_compiles_kernels_without_its_runtime():
    @jit.kernel
    def allocate():
        return np.zeros(3)

    with pytest.raises(Exception, match=r"NRT|ref ?count|Only accept returning of array"):
        allocate.compile(())


def test_numba_still_leaves_a_kernel_to_be_finished_by_each_caller():
    @jit.kernel
    def double(value):
        return 2 * max(value, 0.0)

    compiled = numba.njit(pipeline_class=linking.EntryCompiler)(lambda value: double(value) + 1)
    assert compiled(3.0) == 7
    (kernel,) = double.overloads.values()
    assert not kernel.library.get_pointer_to_function(kernel.fndesc.llvm_func_name)
    assert numba.njit(lambda value: double(value) - 1)(3.0) == 5
    assert gc.isenabled()


def test_an_entrys_copy_of_a_function_is_not_handed_to_later_code():
    run_python("-c", LATER_CODE)


def test_pymc_bart_still_starts_its_process_by_the_name_that_is_replaced(rng):
    pmb = pytest.importorskip("pymc_bart")
    before = set(psutil.Process().children())
    with pm.Model(), insides.without_manager_processes():
        pmb.BART("f", rng.normal(size=(10, 1)), rng.normal(size=10), m=2)
        assert set(psutil.Process().children()) <= before


def test_the_particle_step_still_takes_its_seed(rng):
    pmb = pytest.importorskip("pymc_bart")
    x, y = rng.normal(size=(30, 1)), rng.normal(size=30)

    def draws(seed):
        with pm.Model() as model, insides.without_manager_processes():
            pm.Normal("y", pmb.BART("f", x, y, m=3), 1, observed=y)
            step = insides.seeded_particle_step()([model["f"]], model=model)
        return gibbs.sample_chain(model, gibbs.ChainTask(seed, 3, 3, 1), [step], ["f"])["f"]

    assert np.array_equal(draws(1), first := draws(1))
    assert not np.array_equal(draws(2), first)


@pytest.mark.parametrize("after", [2, 30])
def test_ctrl_c_gets_through_pymc_in_the_warm_up_and_after_it(after, rng, monkeypatch, request):
    # A shell's background jobs start with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    ticks = iter(range(1000))
    monkeypatch.setattr(gibbs, "tick", lambda: next(ticks) == after and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        quick("BCF").fit(*trial(rng))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert not insides.PYMC_LOCK.locked()
