import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression

import bayescate as bc
from bayescate.frequentist.storage import FORMAT_VERSION
from tests.fixtures.make_learner import FOLDER, numbers
from tests.helpers import linear, run_python, trial


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_gives_the_numbers_that_it_gave_when_saved(version):
    found = numbers(bc.load(FOLDER / f"learner_{version}.fit"))
    np.testing.assert_allclose(found, np.loadtxt(FOLDER / f"learner_{version}.txt"), rtol=1e-5)


def test_a_fit_with_a_model_of_the_users_own_scores_alike_in_a_new_process(rng, tmp_path):
    class Doubled(LinearRegression):
        def predict(self, X):
            return 2 * super().predict(X)

    model = linear("XLearner", effect_model=Doubled()).fit(*trial(rng))
    model.save(tmp_path / "fit")
    printed = run_python(
        "-c", "import bayescate as bc; print(bc.load('fit').predict([[1, 2, 3]]).item())", cwd=tmp_path
    )
    assert float(printed) == model.predict([[1, 2, 3]]).item()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda content: content[:-9], {}, "cut short or damaged"),
        (lambda content: content[:900] + bytes([content[900] ^ 1]) + content[901:], {}, "cut short or damaged"),
        (lambda content: content.replace(b'format": 1', b'format": 99'), {}, "format version 99.*Upgrade"),
        (lambda content: content, {"allow_pickle": False}, "can run any code"),
    ],
)
def test_a_file_that_cannot_or_may_not_be_read_is_refused(change, options, message, tmp_path):
    (tmp_path / "fit.nc").write_bytes(change((FOLDER / "learner_1.fit").read_bytes()))
    with pytest.raises(ValueError, match=message):
        bc.load(tmp_path / "fit.nc", **options)


def test_an_unfitted_learner_is_not_saved(tmp_path):
    with pytest.raises(NotFittedError):
        bc.TLearner().save(tmp_path / "fit")
