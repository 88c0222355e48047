"""For whom, and is that variation real?"""

import pandas as pd

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.covariates import feature_table
from bayescate.core.treatments import TWO_ARMS, Arms
from bayescate.report.findings.cautions import called
from bayescate.report.findings.words import Answer, Words, joined, number, percent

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


def variation(result: Comparison, words: Words, methods: list[str | None]) -> Answer:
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
    answers = [_of_one_contrast(part, name, words) for part, name in varying]
    rest = ["For the other treatments there is no clear evidence that it varies."] * (len(varying) < len(methods))
    return Answer(
        " ".join(["The variation is real.", *(answer.headline for answer in answers), *rest]),
        (*(detail for answer in answers for detail in answer.details), test),
    )


def _of_one_contrast(part: Comparison, name: str, words: Words) -> Answer:
    kind, groups = part.sample.treatment_kind, part.group_effects(name)["estimate"]
    shares = part.importance()[name].nlargest(4)
    drivers = list(shares.index[: max(1, int((shares >= NOTABLE_SHARE).sum()))])
    which = "" if kind.design == TWO_ARMS else f" of {words.cause(part.contrasts[0], isinstance(kind, Arms))}"
    headline = (
        f"The effect{which} varies, mostly with {joined(drivers)}. It is {words.amount(groups.iloc[0])} in the fifth "
        f"of {words.people} for whom it was predicted to be lowest, and {words.amount(groups.iloc[-1])} in the fifth "
        "for whom it was predicted to be highest."
    )
    details = [f"This finding comes from {called(part, name)}."] * (name != part.method(None))
    if traits := _traits(part, name, drivers):
        details.insert(0, f"In the fifth with the highest effects{which}, {'; '.join(traits)}.")
    return Answer(headline, tuple(details))


def _traits(part: Comparison, name: str, drivers: list[str]) -> list[str]:
    """How the two outer fifths differ in the covariates that matter."""
    features, table, traits = feature_table(part.sample), part.clan(name), []
    gaps = (table["difference"] / features.std()).dropna()
    for column in (column for column in part.sample.encoder.columns if column.name in drivers):
        own = gaps[[one == column.name or one.startswith(f"{column.name} = ") for one in gaps.index]]
        if column.kind != "date" and own.abs().max() > NOTABLE_GAP:
            traits.append(_trait(str(own.idxmax()), table.loc[own.idxmax()], features[own.idxmax()], column.kind))
    return traits


def _trait(feature: str, line: pd.Series, values: pd.Series, kind: str) -> str:
    if not values.dropna().isin([0, 1]).all():
        return f"{feature} averages {number(line['most'])}, against {number(line['least'])} in the lowest fifth"
    level = feature if kind == "category" else f"{feature} = 1"
    return f"{percent(line['most'])} have {level}, against {percent(line['least'])} in the lowest fifth"
