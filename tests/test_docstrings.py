"""Every public docstring is valid numpydoc, and its examples run."""

import doctest
import inspect
import warnings
from functools import cached_property
from types import MethodType

import pytest
from numpydoc.docscrape import NumpyDocString, get_doc_object
from numpydoc.validate import validate

import bayescate as bc
from bayescate.analysis.blend import Blend
from bayescate.analysis.comparison import Comparison
from bayescate.analysis.confounding.sensitivity import Sensitivity
from bayescate.analysis.decisions.policy import Policy
from bayescate.bayes.posterior.diagnostics import Diagnosis
from bayescate.core.docstrings import documented_like

NAMES = {name: getattr(bc, name) for name in bc.__all__ if name != "datasets"}
NAMES |= {f"datasets.{name}": getattr(bc.datasets, name) for name in bc.datasets.__all__}
RETURNED = {kind.__name__: kind for kind in (Blend, Comparison, Diagnosis, Policy, Sensitivity)}
# The studies would need a download. The other two appear in the examples of `simulation` and `BART`.
WITHOUT_EXAMPLE = {"datasets.Study", "datasets.microcredit", "datasets.pension_401k", "TreeStep"}
# An extended summary, See Also and Examples.
OPTIONAL = {"ES01", "SA01", "EX01"}
# Users never call these classes, so their constructors go undescribed.
OF_THE_SIGNATURE = {"PR01"}


def members_of(kind):
    """Its public methods, bound, and its properties, but for those that it inherits from other libraries."""
    for name in dir(kind):
        home = next(base for base in kind.__mro__ if name in vars(base))
        member = getattr(kind, name, None)
        is_property = isinstance(member, property | cached_property)
        if name.startswith("_") or not home.__module__.startswith("bayescate") or name.endswith("_request"):
            continue
        if not (is_property or inspect.isroutine(member)) or member in NAMES.values():
            continue
        if ":meta private:" not in (inspect.getdoc(member) or ""):
            is_unbound = inspect.isfunction(member) and not isinstance(vars(home)[name], staticmethod)
            yield name, MethodType(member, kind) if is_unbound else member


def faults_of(documented, excused=()):
    errors = validate(get_doc_object(documented))["errors"]
    return [f"{code} {message}" for code, message in errors if code not in {*OPTIONAL, *excused}]


@pytest.mark.parametrize("name", NAMES | RETURNED)
def test_docstrings_are_valid_numpydoc(name):
    documented = (NAMES | RETURNED)[name]
    faults = {name: faults_of(documented, OF_THE_SIGNATURE if name in RETURNED else ())}
    # Only PyMC calls the methods of a step.
    if inspect.isclass(documented) and name != "TreeStep":
        faults |= {member: faults_of(value) for member, value in members_of(documented)}
    assert {place: found for place, found in faults.items() if found} == {}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in NAMES if name not in WITHOUT_EXAMPLE])
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, report = doctest.DocTestParser().get_doctest(inspect.getdoc(NAMES[name]), {}, name, None, 0), []
    with warnings.catch_warnings():
        result = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert result.attempted
    assert not result.failed, "".join(report)


def test_shared_parameters_are_described_in_the_order_of_the_signature():
    @documented_like(bc.BCF.effect, bc.BCF.fit)
    def function(cluster, level, propensity):
        """Do it.

        Parameters
        ----------
        level : int
            Its own.

            In two paragraphs.

        Returns
        -------
        int
            A number.
        """

    parsed = NumpyDocString(function.__doc__)
    cluster, level, propensity = parsed["Parameters"]
    assert cluster.desc[0].startswith("Labels of rows")
    assert level == ("level", "int", ["Its own.", "", "In two paragraphs."])
    assert propensity.desc[0].startswith("The new rows'")
    assert parsed["Returns"] == [("", "int", ["A number."])]
