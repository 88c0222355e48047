"""The best linear summary of the effect: least squares of the doubly robust score on a few columns."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.subject import Subject
from bayescate.core.averages import COLUMNS, sides_of
from bayescate.core.docstrings import documented_like
from bayescate.core.estimator import Estimator
from bayescate.core.least_squares import LeastSquares, independent_terms, summarise_draws
from bayescate.core.memory import require_memory
from bayescate.core.sample import Sample
from bayescate.core.treatments import Contrast
from bayescate.data.aliases import ColumnLike, TableLike
from bayescate.data.encoding import Column, Encoder
from bayescate.data.frames import as_frame, shared_index
from bayescate.data.notices import counted, listing, require_share, warn

FEWER = "Name fewer columns in on=, or join levels."


@documented_like(Estimator.average_effect)
def projection(
    fit: Estimator | Comparison,
    on: TableLike = None,
    *,
    treatment: ColumnLike = None,
    against: ColumnLike = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Sum up how the effect changes with a few columns, as the coefficients of a regression.

    This is the best linear projection: the straight line that comes closest to the rows' effects. Its intervals do not
    assume that the effect is truly linear.

    Parameters
    ----------
    fit : estimator or Comparison
        Any fitted estimator, or the result of `compare`, which stands for its first method.
    on : str, list of str or DataFrame, optional
        Names of columns of X; by default all. Or a frame of other columns that were measured before treatment.

    Returns
    -------
    DataFrame
        By term, "intercept" first: `estimate`, `sd`, `lower` and `upper`. A slope is for one unit of its column, or one
        day of a date. A category's levels are set against the first that has every arm. Missing values get a term of
        their own.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.TLearner(random_state=0).fit(study.X, study.treatment, study.outcome, propensity=0.5)
    >>> list(bc.projection(model, on=["x1", "x2"]).index)
    ['intercept', 'x1', 'x2']
    """
    subject = Subject.of(fit, treatment, against, "projection")
    require_share("level", level)
    sample = subject.result.sample
    names, terms = _terms(sample, _columns(sample, on), subject.contrasts)
    kept, units = independent_terms(terms, sample.weights), sample.units.max() + 1
    if 2 * kept.sum() > units:
        size = counted(units, "row" if sample.cluster is None else "cluster")
        raise ValueError(f"{counted(kept.sum(), 'term')} are too many for {size}. {FEWER}")
    if not kept.all():
        warn(f"No line is given for {listing(names[~kept])}, which the terms before it determine. Leave one out.")
    regression, tables = LeastSquares(sample, terms[:, kept], sample.weights), []
    for contrast in subject.contrasts:
        scores, table = subject.result.score_draws(contrast), pd.DataFrame(np.nan, names, COLUMNS)
        residuals = regression.residuals(scores.effect) + scores.unabsorbed
        blends, coefficients = np.eye(kept.sum()), regression.coefficients(scores.effect).T
        for place, blend, draws in zip(np.flatnonzero(kept), blends, coefficients, strict=True):
            weights = regression.error_weights(blend)
            table.iloc[place] = pd.Series(
                summarise_draws(sample, draws, weights * residuals, weights * scores.noise, level)
            )
        if (thin := kept & [not _comparable(sample, contrast, term) for term in terms.T]).any():
            warn(f"No line is given for {listing(names[thin])}, where too few rows can be compared. Join levels.")
            table[thin] = np.nan
        tables.append(table)
    return subject.stacked(tables)


def _columns(sample: Sample, on: TableLike) -> list[tuple[Column, np.ndarray]]:
    """Each column that was asked for, and its codes at the sample's rows."""
    known, rows = sample.encoder.names, len(sample.kept)
    on = known if on is None else [on] if np.isscalar(on) else on
    if isinstance(on, list | tuple | pd.Index | np.ndarray) and np.ndim(on) == 1:
        if not (unknown := [name for name in on if str(name) not in known]):
            places = dict.fromkeys(known.index(str(name)) for name in on)
            return [(sample.encoder.columns[j], sample.x[:, j]) for j in places]
        if len(on) != rows:
            raise ValueError(
                f"on names {listing(unknown)}, which X lacks. Choose among {listing(known, 20)}, or pass a frame."
            )
    if len(frame := as_frame(on)) != rows:
        raise ValueError(f"on has {counted(len(frame))}, but the fit has {rows:,}. Pass one for each, in X's order.")
    shared_index(rows, sample.whole_index, on=on)
    encoder = Encoder.of(frame[sample.kept])
    columns = list(zip(encoder.columns, encoder.encode(frame[sample.kept]).T, strict=True))
    for column, codes in columns:
        for role, values in (("treatment", sample.treatment), ("outcome", sample.outcome)):
            if np.array_equal(codes, values):
                raise ValueError(f"Column {column.name!r} of on is the {role} itself. Leave it out.")
    return columns


def _terms(
    sample: Sample, columns: list[tuple[Column, np.ndarray]], contrasts: Sequence[Contrast]
) -> tuple[pd.Index, np.ndarray]:
    size = 8 * len(sample) * sum(len(column.levels) + 1 for column, _ in columns)
    require_memory(5 * size, "The projection's terms", FEWER)
    found = (term for column, codes in columns for term in _terms_of(column, codes, sample, contrasts))
    names, values = zip(("intercept", np.ones(len(sample))), *found, strict=True)
    return pd.Index(names, name="term"), np.column_stack(values)


def _terms_of(
    column: Column, codes: np.ndarray, sample: Sample, contrasts: Sequence[Contrast]
) -> Iterator[tuple[str, np.ndarray]]:
    missing, weights = np.isnan(codes), sample.weights
    if column.kind == "category":
        # Every other level is set against the base, so the base's own effect must be measurable.
        levels = np.unique(codes[~missing])
        ranked = sorted(levels, key=lambda code: -sum(_measurable(sample, one, codes == code) for one in contrasts))
        for code in sorted(ranked[1:]):
            yield f"{column.name} = {column.levels[int(code)]}", codes == code
    elif not missing.all():
        yield column.name, np.where(missing, np.average(codes[~missing], weights=weights[~missing]), codes)
    if missing.any():
        yield f"{column.name} is missing", missing


def _measurable(sample: Sample, contrast: Contrast, rows: np.ndarray) -> bool:
    """A group's effect needs both treatments, and more than one unit."""
    return bool(sides_of(sample, contrast)[:, rows].any(1).all() and np.ptp(sample.units[rows]) > 0)


def _comparable(sample: Sample, contrast: Contrast, term: np.ndarray) -> bool:
    """A term of two values sets two groups apart."""
    return len(values := np.unique(term)) != 2 or all(_measurable(sample, contrast, term == one) for one in values)
