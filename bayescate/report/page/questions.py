"""What stands under each of the four answers."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.confounding.sensitivity import sensitivity
from bayescate.core.treatments import SEVERAL_ARMS, TWO_ARMS, Arms
from bayescate.report.findings import Findings, trust
from bayescate.report.findings.variation import owners_of_features
from bayescate.report.findings.words import opening
from bayescate.report.page import plots
from bayescate.report.page.blocks import Block


def _has_arms(findings: Findings) -> bool:
    return isinstance(findings.result.sample.treatment_kind, Arms)


def average(findings: Findings) -> Iterator[Block]:
    result, words = findings.result, findings.words
    yield Block(
        "Each dot is one method's estimate, and its line is the likely range. A line that crosses zero leaves open "
        "whether there is any effect.",
        partial(plots.averages, result, words),
    )
    if result.sample.time is not None:
        yield Block(
            f"The share still without the event, had all {words.people} been given each treatment. A band is the "
            "likely range of the whole curve.",
            partial(plots.narrow, partial(result.plot_survival, level=result.fits.level), 3.4),
        )


def variation(findings: Findings) -> Iterator[Block]:
    result, words = findings.result, findings.words
    two_arms = result.sample.treatment_kind.design == TWO_ARMS
    for part, witness in zip(result.parts, findings.witnesses, strict=True):
        yield Block(
            "If the effect varies as predicted, the dots rise from left to right. Lines are likely ranges.",
            partial(plots.fifths, part, words, witness or part.held_out()[0]),
            "" if two_arms else opening(words.cause(part.contrasts[0], _has_arms(findings))),
        )
        if witness is not None:
            yield Block(
                "Simple groups that sum up the differences, with the average effect and its likely range. They were "
                "picked for being far apart, so the gaps may be somewhat smaller in new data.",
                lambda part=part, witness=witness: plots.spoken(part.summary_tree(witness), words),  # type: ignore[misc]
            )


def decision(findings: Findings) -> Iterator[Block]:
    if (made := findings.decision) is None:
        return
    words = findings.words
    if (rule := made.rule) is None:
        yield Block(
            f"The average outcome, had all {words.people} been given each dose. The dark band is the likely range at "
            "one dose, and the light one holds for the whole curve. The ticks show where the doses in the data lie.",
            partial(plots.curve, findings.result, words, made.recommended.iloc[0]),
        )
        return
    if made.targeted and rule.depth:
        yield Block(" ".join(["The rule. Start at the top.", *rule.tree.shortcuts]), rule.plot)
        yield Block("The same rule in words.", partial(plots.leaves_table, rule, words))
    yield Block(
        f"The gain over treating nobody at each budget, when {words.people} are chosen by their own estimates"
        f"{' and not by a simple rule' * bool(rule.depth)}. The band is the likely range. Choosing pays where "
        "the solid line lies well above the dashed one.",
        partial(plots.gain, rule, words),
    )
    if made.targeted:
        yield Block(
            f"The rule's gain per {words.person}, with its likely range. Treating everybody takes no heed of a budget.",
            partial(plots.gains_table, rule, words),
        )


def trustworthiness(findings: Findings) -> Iterator[Block]:
    result = findings.result
    yield _overlap(findings)
    if sentence := trust.convergence(result):
        yield Block(sentence, heading="Convergence")
    if findings.agreement.sentence:
        yield Block(findings.agreement.sentence, heading="Agreement between methods")
    if result.sample.uptake is not None:
        yield Block(str(result.fits.result(result.method(None)).compliance()), heading="Strength of the instrument")
    if findings.words.assumption:
        yield Block(trust.hidden_causes(result, findings.words), heading="Assumptions")
        return
    if result.sample.propensity is not None:
        sentence = "None can arise if the chances of treatment that were given are the ones that were really used."
        yield Block(sentence, heading="Hidden confounding")
        return
    check = sensitivity(result, benchmark=[_least_balanced(result)], level=trust.one_sided_level(result))
    yield Block(
        "A confounder is a cause of both the treatment and the outcome. The data cannot show whether one is missing, "
        f"only how strong it would have to be. {check.sentence()} In the shaded part of the figure, the effect could "
        "be zero.",
        partial(plots.narrow, check.plot, 4.2) if len(result.parts) == 1 else check.plot,
        "Hidden confounding",
    )


def _overlap(findings: Findings) -> Block:
    result, sentence = findings.result, trust.overlap(findings.result, findings.words, findings.cautions)
    if result.sample.constant_propensity is not None:
        return Block(f"{sentence} Everybody had the same chances.", heading="Overlap")
    picture = "Each dot sets a dose against the one that is usual for such a case. Outside the cloud there is no data."
    if _has_arms(findings):
        given = "treatment" if result.sample.uptake is None else "the offer"
        picture = f"The figure shows each group's chances of {given} (propensities), which should cover the same span."
    several = result.sample.treatment_kind.design == SEVERAL_ARMS
    plot = result.plot_overlap if several else partial(plots.narrow, result.plot_overlap)
    return Block(f"{sentence} {picture}", plot, "Overlap")


def _least_balanced(result: Comparison) -> str:
    """The covariate that goes most with the treatment, and so the natural yardstick for a confounder."""
    gaps = [part.balance().iloc[:, -2].abs().fillna(0) for part in result.parts]
    return str(owners_of_features(result.sample)[np.max(gaps, 0).argmax()])


BLOCKS = {"average": average, "variation": variation, "decision": decision, "trust": trustworthiness}
