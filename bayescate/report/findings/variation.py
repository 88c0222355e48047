"""For whom, and is that variation real?"""

from collections.abc import Iterator

import numpy as np

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.tables.covariates import feature_table
from bayescate.core.sample import Sample
from bayescate.core.treatments import TWO_ARMS, Arms
from bayescate.data.notices import number, percent
from bayescate.report.findings.cautions import called
from bayescate.report.findings.words import Answer, Words, joined

NOTABLE_SHARE = 0.1
NOTABLE_GAP = 0.5  # between two groups' means of a covariate, in its sds


def witnesses(result: Comparison) -> list[str | None]:
    """For each contrast, a method whose held-out estimates show that the effect varies: the first, or else the best.

    Bonferroni's correction keeps the error rate when several methods and arms are tested.
    """
    found: list[str | None] = []
    for part in result.parts:
        table = part.validation()
        passed = table["r_loss_gain"][table["p_value"] < (1 - result.fits.level) / len(table) / len(result.parts)]
        found.append(None if passed.empty else first if (first := result.method(None)) in passed else passed.idxmax())
    return found


def variation(result: Comparison, words: Words, methods: list[str | None], sign: int) -> Answer:
    """`sign` is 1 if a higher outcome is better, and -1 if a lower one is."""
    test = (
        f"To test this, each {words.person}'s effect was predicted by a model that had not seen their outcome. The "
        f"{words.people} were sorted into fifths by that prediction, and the effect was then measured in each fifth."
    )
    varying = [(part, name) for part, name in zip(result.parts, methods, strict=True) if name is not None]
    if not varying:
        return Answer(
            f"There is no clear evidence that the effect varies between {words.people}. The differences between their "
            "estimates may be noise.",
            (test, "No method sorted them clearly better than chance. A larger study might still find differences."),
        )
    answers = [_of_one_contrast(part, name, words, sign) for part, name in varying]
    rest = ["For the rest there is no clear evidence that it varies."] * (len(varying) < len(methods))
    return Answer(
        " ".join(["The variation is real.", *(answer.headline for answer in answers), *rest]),
        (*(detail for answer in answers for detail in answer.details), test),
    )


def _of_one_contrast(part: Comparison, name: str, words: Words, sign: int) -> Answer:
    kind, groups = part.sample.treatment_kind, part.group_effects(name)
    shares = part.importance()[name].nlargest(4)
    drivers = list(shares.index[: max(1, int((shares >= NOTABLE_SHARE).sum()))])
    which = "" if kind.design == TWO_ARMS else f" of {words.cause(part.contrasts[0], isinstance(kind, Arms))}"
    traits = list(_traits(part, name, drivers))
    highest = "highest" if sign > 0 else "least favourable (highest)"
    where = f": it is {highest} where {joined(brief for brief, _ in traits)}" if traits else ""
    headline = (
        f"The effect{which} varies, mostly with {joined(drivers)}{where}. In the fifth of {words.people} with the "
        f"highest predicted effect it measures {words.with_range(groups.iloc[-1])}, and in the lowest fifth "
        f"{words.with_range(groups.iloc[0])}."
    )
    details = [f"In the highest fifth{which and ' for the effect'}{which}, {'; '.join(full for _, full in traits)}."]
    source = [f"This finding comes from {called(part, name)}."] * (name != part.method(None))
    return Answer(headline, (*details * bool(traits), *source))


def _traits(part: Comparison, name: str, drivers: list[str]) -> Iterator[tuple[str, str]]:
    """How the two outer fifths differ in the covariates that matter: in brief, and with the numbers."""
    features, table, encoder = feature_table(part.sample), part.clan(name), part.sample.encoder
    gaps, owners = (table["difference"] / features.std()).fillna(0), owners_of_features(part.sample)
    for driver in drivers:
        own, kind = gaps[owners == driver], encoder.columns[encoder.names.index(driver)].kind
        if own.abs().max() <= NOTABLE_GAP or kind == "date":
            continue
        feature = str(own.idxmax())
        most, least = table.loc[feature, ["most", "least"]]
        if kind == "category":
            yield feature, f"{percent(most)} have {feature}, against {percent(least)} in the lowest"
        elif features[feature].dropna().isin([0, 1]).all():
            share = f"{percent(most)} have {feature} = 1, against {percent(least)} in the lowest"
            yield f"{feature} = {int(most > least)}", share
        else:
            mean = f"{feature} averages {number(most)}, against {number(least)} in the lowest"
            yield f"{feature} is {'high' if most > least else 'low'}", mean


def owners_of_features(sample: Sample) -> np.ndarray:
    """The covariate behind each column of `feature_table`."""
    return np.repeat(sample.encoder.names, np.maximum(sample.encoder.levels, 1))
