"""The table in docs/designs.md says what each estimator does."""

import re

import numpy as np
import pytest

import bayescate as bc
from bayescate.core.sample import check_sample
from tests.helpers import ROOT

HEADER, _, *LINES = (
    [cell.strip(" `") for cell in line.strip("|").split("|")]
    for line in re.search(r"(\|.*\n)+", (ROOT / "docs/designs.md").read_text(encoding="utf-8"))[0].splitlines()
)


@pytest.mark.parametrize("name", bc.ESTIMATORS)
def test_an_estimator_takes_the_designs_that_the_table_gives_it_and_refuses_the_others(rng, name):
    X, y, count = rng.normal(size=(90, 2)), rng.exponential(size=90), np.arange(90)
    samples = {
        "two arms": check_sample(X, count % 2, y),
        "several arms": check_sample(X, count % 3, y),
        "a dose": check_sample(X, bc.Dose(count), y),
        "an instrument": check_sample(X, count % 2, y, instrument=count % 4 == 1),
        "survival times": check_sample(X, count % 2, bc.Survival(y, count % 3 > 0, 1)),
    }
    (line,), estimator = (line for line in LINES if line[0] == name), getattr(bc, name)()
    assert HEADER[1:] == list(samples)
    for one in [estimator] + [bc.Bootstrap(estimator)] * hasattr(estimator, "splitting"):
        for (design, sample), cell in zip(samples.items(), line[1:], strict=True):
            if cell == "yes":
                one.check(sample)
            else:
                with pytest.raises(ValueError, match=f"does not take {design}. Use one of BCF"):
                    one.check(sample)
