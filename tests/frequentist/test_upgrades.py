import lzma
import pickle

import numpy as np
import pytest
import sklearn

import bayescate as bc
from tests.fixtures.make_pickles import PATH, data, numbers

pytestmark = pytest.mark.skipif(
    not sklearn.__version__.startswith("1.9."),
    reason="scikit-learn's models open only in the version that pickled them",
)
SAVED = pickle.loads(lzma.decompress(PATH.read_bytes()))


@pytest.mark.parametrize("name", SAVED)
def test_a_fit_pickled_by_the_first_release_gives_its_own_numbers(name):
    pickled, expected = SAVED[name]
    fit = pickle.loads(pickled)
    for restored in (fit, pickle.loads(pickle.dumps(fit))):
        for found, wanted in zip(numbers(restored, data()[0][0]), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-7)


def test_such_a_fit_can_join_a_comparison():
    fit = pickle.loads(SAVED["R"][0])
    result = bc.compare({"R": fit}, *data()[0])
    assert result.estimators["R"] is fit
    np.testing.assert_array_equal(result.to_frame()["R_estimate"], fit.predict())
    assert np.isfinite(result.validation()["slope"]).all()
