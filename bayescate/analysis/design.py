"""Reconciles the data and the design of a comparison with those of estimators that were fitted beforehand."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescate.core.sample import Sample
from bayescate.data.aliases import TableLike
from bayescate.data.notices import warn

ARGUMENTS = ("propensity", "cluster", "sample_weight")


def design_of(sample: Sample) -> dict[str, np.ndarray | None]:
    """The arguments of `fit` that give this sample's design, for all of X's rows."""
    aside = sample.set_aside
    propensity = 0.5 if aside is None or aside.propensity is None else aside.propensity
    weight = sample.weight if aside is None else sample.weights
    parts = (sample.propensity, propensity), (sample.cluster, 0), (weight, 0)
    return {
        name: None if values is None else sample.on_whole_index(values.T, np.transpose(others)).T
        for name, (values, others) in zip(ARGUMENTS, parts, strict=True)
    }


def _same(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    if first is None or second is None:
        return first is second
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=1e-12)


def shared_design(fitted: Mapping[str, Sample], absent: list[str], rows: int) -> dict[str, TableLike]:
    """Values for the arguments that `compare` was not given, where all of the fits agree on one."""
    designs = [design_of(sample) for sample in fitted.values() if len(sample.kept) == rows]
    shared: dict[str, TableLike] = {}
    for argument in absent if designs else []:
        first, *others = (design[argument] for design in designs)
        if all(_same(first, other) for other in others):
            shared |= {} if first is None else {argument: first}
        elif argument != "propensity":
            warn(
                f"The fitted estimators differ in {argument}=, so the tables that judge them use none. "
                f"Pass {argument}= to compare, which then refits those that differ."
            )
    if np.ndim(shared.get("propensity", 0)) == 2:
        arms = next(sample for sample in fitted.values() if len(sample.kept) == rows).treatment_kind
        table = arms.propensity_table(shared["propensity"], pd.RangeIndex(rows))
        shared["propensity"] = {label: chance.to_numpy().clip(0) for label, chance in table.items()}
    return shared


def differences(fitted: Sample, sample: Sample) -> list[str]:
    """The arguments that a comparison has, and that a fit lacks or has otherwise."""
    theirs, ours = design_of(fitted), design_of(sample)
    other = [name for name in ARGUMENTS if ours[name] is not None and not _same(theirs[name], ours[name])]
    # A contrast is a vector on the treatment's columns, so every method must have the same ones.
    columns = (one.treatment_kind.columns(sample.treatment) for one in (fitted, sample))
    return other or ([] if _same(*columns) or len(fitted) != len(sample) else ["treatment's columns"])


def same_data(first: Sample, second: Sample) -> bool:
    """Whether the rows that have weight in both hold the same values, however they are encoded."""
    if first.encoder.names != second.encoder.names or len(first.kept) != len(second.kept):
        return False
    ours, theirs = second.kept[first.kept], first.kept[second.kept]
    x, other = first.x[ours], second.x[theirs]
    for j, (column, counterpart) in enumerate(zip(first.encoder.columns, second.encoder.columns, strict=True)):
        if column.kind == counterpart.kind == "category":
            x[:, j] = counterpart.encode(pd.Series(column.decode(x[:, j])), quiet=True)
    pairs = (x, other), (first.treatment[ours], second.treatment[theirs]), (first.outcome[ours], second.outcome[theirs])
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
