import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

from bayescate.core.folds import assign_folds, resample

rows = st.lists(st.tuples(st.integers(0, 1), st.integers(0, 15)), min_size=6, max_size=60).map(np.transpose)
seeds = st.integers(0, 2**31).map(np.random.default_rng)


@given(rows, st.integers(2, 5), seeds)
def test_folds_keep_units_whole_and_hold_both_arms(table, count, rng):
    treatment, units = table
    assume(len(set(treatment)) == 2)
    folds = assign_folds(treatment, units, count, rng)
    assert len(set(zip(units, folds, strict=True))) == len(set(units))
    assert all(set(treatment[folds == fold]) == {0, 1} for fold in range(folds.max() + 1))
    assert folds.max() + 1 == min(count, *(len(set(units[treatment == arm])) for arm in (0, 1)))


@given(rows, seeds)
def test_resamples_take_whole_units_and_hold_both_arms(table, rng):
    treatment, units = table
    assume(len(set(treatment)) == 2)
    drawn = resample(treatment, units, rng)
    copies = np.bincount(drawn, minlength=len(units))
    of_unit = {unit: set(copies[units == unit]) for unit in set(units)}
    assert all(len(counts) == 1 for counts in of_unit.values())
    assert sum(map(sum, of_unit.values())) == len(of_unit)
    assert set(treatment[drawn]) == {0, 1}


def test_resamples_of_rows_keep_the_size_of_each_arm(rng):
    treatment = (np.arange(100) < 7) * 1
    assert all(treatment[resample(treatment, np.arange(100), rng)].sum() == 7 for _ in range(20))
