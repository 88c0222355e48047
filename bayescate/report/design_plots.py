"""Plots of how the rows came by their treatments: overlap and balance."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.tables.covariates import feature_table
from bayescate.core.sample import Sample
from bayescate.core.treatments import Arms, Doses, Offer
from bayescate.report import style
from bayescate.report.figures import for_each_arm, treatment_label
from bayescate.report.style import GREY, MOST_LINES, AxesArray, plain, styled

PAIR_COLOURS = ("#E69F00", "#0072B2")
CHANCES = np.linspace(0, 1, 51)


def _histograms(
    ax: Axes, values: np.ndarray, bins: np.ndarray, weights: np.ndarray, sets: dict[str, np.ndarray]
) -> None:
    """Two sets of rows are filled, and more are outlined."""
    for number, (name, members) in enumerate(sets.items()):
        rows = members & ~np.isnan(values)
        shares, label = weights[rows] / (weights[rows].sum() or 1), plain(name)
        if len(sets) == 2:
            ax.hist(values[rows], bins.tolist(), weights=shares, color=PAIR_COLOURS[number], alpha=0.55, label=label)
        else:
            ax.hist(
                values[rows], bins.tolist(), weights=shares, color=style.colour(number), histtype="step", label=label
            )


def _classes(sample: Sample) -> dict[str, np.ndarray]:
    kind, names = sample.treatment_kind, ["lower doses", "higher doses"]
    if isinstance(kind, Offer):
        names = [f"{kind.instrument} = {label}" for label in kind.offers]
    elif isinstance(kind, Arms):
        names = [f"control ({kind.labels[0]})", f"treated ({kind.labels[1]})"] if kind.width == 1 else [*kind.labels]
    return {name: sample.classes == code for code, name in enumerate(names)}


def _limits_of_support(ax: Axes, limits: list[float]) -> None:
    ax.vlines(limits, 0, 1, colors=GREY, linestyles=":", label="limits of support", transform=ax.get_xaxis_transform())


@styled
def plot_overlap(result: Comparison, ax: AxesArray = None) -> Axes | np.ndarray:
    """Draw each arm's propensities, to see whether every kind of row could have had every treatment.

    For a dose, each row's dose is drawn against the one that its covariates lead one to expect.

    Parameters
    ----------
    ax : Axes or array of Axes, optional
        Where to draw; with several arms, one for each. By default in a new figure.

    Returns
    -------
    Axes or ndarray of Axes
        Histograms, with the limits of support. Several arms get a panel each.
    """
    sample, kind = result.sample, result.sample.treatment_kind
    propensity = result.fits.result(result.method(None)).propensity()
    if isinstance(kind, Doses):
        single = style.single(ax)
        style.scatter(single, kind.expected(propensity), sample.treatment, PAIR_COLOURS[1])
        single.set(xlabel="expected, given the covariates", ylabel=plain(treatment_label(result)))
        return single
    assert isinstance(kind, Arms)
    if kind.width == 1:
        single = style.single(ax, 2.8)
        _histograms(single, propensity, CHANCES, sample.weights, _classes(sample))
        _limits_of_support(single, [kind.overlaps[1].lower, kind.overlaps[1].upper])
        single.set(xlabel="propensity", ylabel="share of the arm", xlim=(0, 1))
        style.legend_above(single)
        return single
    axes, chances = style.panels(kind.labels, ax, share_y=False), kind.chances(propensity)
    bins = CHANCES * min(1.2 * chances.max(), 1)
    for arm, panel in enumerate(axes):
        sets = {"in other arms": sample.treatment != arm, "in this arm": sample.treatment == arm}
        _histograms(panel, chances[:, arm], bins, sample.weights, sets)
        _limits_of_support(panel, [kind.overlaps[arm].lower])
    axes[0].legend()
    return style.label_panels(axes, "chance of this arm", "share of the rows")


@for_each_arm
def plot_balance(result: Comparison, ax: Axes | None = None) -> Axes:
    """Draw the covariates in which the arms differ most, before and after allowing for the propensity.

    Parameters
    ----------
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
        The plot of `balance`.
    """
    table = result.balance().dropna().iloc[:, -2:]
    table = table.sort_values(table.columns[0], key=abs, ascending=False).head(MOST_LINES)
    ax = style.chart(ax, len(table))
    ax.axvspan(-0.1, 0.1, color=GREY, alpha=0.12, linewidth=0, label="within 0.1")
    for column, hue, marker in zip(table, PAIR_COLOURS, "so", strict=True):
        ax.plot(table[column], range(len(table)), marker, color=hue, label=column)
    style.name_lines(ax, table.index)
    style.zero_line(ax, vertical=True)
    has_arms = isinstance(result.sample.treatment_kind, Arms)
    sides = "treated less control" if result.sample.uptake is None else "with the offer less without"
    ax.set_xlabel(f"{sides}, in standard deviations" if has_arms else "correlation with the dose")
    style.legend_above(ax)
    return ax


@styled
def plot_covariates(
    result: Comparison, covariates: Sequence[str] | None = None, *, weighted: bool = False
) -> np.ndarray:
    """Draw the distribution of some covariates in each arm.

    Parameters
    ----------
    covariates : list of str, optional
        Names from the index of `balance`. By default the six least balanced.
    weighted : bool, default=False
        Whether to weight the rows by the inverse propensity, which should make the arms alike.

    Returns
    -------
    ndarray of Axes
        A panel of histograms for each covariate.
    """
    sample, kind, features = result.sample, result.sample.treatment_kind, feature_table(result.sample)
    imbalance = result.balance().iloc[:, -2].abs().groupby("covariate", sort=False).max()
    names = [str(name) for name in covariates or imbalance.nlargest(6).index]
    if absent := [name for name in names if name not in features]:
        raise ValueError(f"{absent[0]!r} is not a covariate or a level of one. Choose from the index of balance().")
    weights = sample.weights
    if weighted:
        if not isinstance(kind, Arms):
            raise ValueError("A dose has no propensity weights. Use plot_balance() to see what adjustment leaves.")
        assignment = sample.assignment(result.fits.result(result.method(None)).propensity())
        weights = weights * sum(assignment.weight(arm) for arm in range(len(kind.labels)))
    axes, sets = style.panels(names, share_x=False, share_y=False), _classes(sample)
    for ax, name in zip(axes, names, strict=True):
        values = features[name].dropna()
        whole = (values % 1 == 0).all() and np.ptp(values) <= 60
        bins = (
            np.arange(values.min() - 0.5, values.max() + 1)
            if whole
            else np.histogram_bin_edges(values, 30 if len(sets) == 2 else 15)
        )
        _histograms(ax, features[name].to_numpy(), bins, weights, sets)
        ax.locator_params("x", nbins=4, integer=bool(whole))
    axes[0].legend()
    label = "share of the arm" if isinstance(kind, Arms) else "share of the rows"
    return style.label_panels(axes, None, f"weighted {label}" if weighted else label)
