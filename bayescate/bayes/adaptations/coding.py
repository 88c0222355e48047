"""Learns from short chains how the treatment should enter BCF.

In y = μ + τ·(d - c), the forests need the fewest splits when μ is the simplest surface: the controls' outcome, the
treated's, or their mean at ê. The short chains give τ's variation a forest for each such c, and c is then fixed at
their mix. Left in the model, those rivals would stand in for each other, and its chains would not agree.

Several arms, or a dose's splines, share τ in the proportions in which their effects vary together most.
"""

from typing import NamedTuple

import numpy as np

from bayescate.bayes.structure import EFFECT_SD, LEVEL_PRIOR, WIDTHS, Coding, Form, Inputs
from bayescate.core.parallel import run_tasks
from bayescate.core.seeds import stream
from bayescate.core.treatments import A_DOSE, SEVERAL_ARMS, TWO_ARMS, Treatment
from bayescate.trees.chain import Chain, Term
from bayescate.trees.layout import Floats, Integers, by_column
from bayescate.trees.predict import pack, predict
from bayescate.trees.prior import TreePrior

CHAINS, WARM_UP, DRAWS, THIN = 6, 240, 10, 4
MOST_ROWS = 4000
# Each pivot's slope and intercept in the propensity.
CENTRED, CONTROL, TREATED = (1.0, 0.0), (0.0, 0.0), (0.0, 1.0)
RIVALS = {TWO_ARMS: (CENTRED, CONTROL, TREATED), SEVERAL_ARMS: (CENTRED, CONTROL), A_DOSE: (CENTRED,)}
PROGNOSTIC_PRIOR = TreePrior(trees=30, beta=1.0, widths=WIDTHS)
RIVAL_PRIOR = TreePrior(trees=15, scale=0.04, alpha=0.6, beta=0.7, widths=WIDTHS)
OWN_PRIOR = TreePrior(trees=8, scale=0.04, alpha=0.6, beta=0.7, widths=WIDTHS)
# The rivals all start wide, so that the data picks among them, not the start.
FIRST_SCALE = 0.4
LEAST_LEVEL_SHARE = 0.25
HARMLESS_IMBALANCE = 4.0

type Rivals = tuple[tuple[float, float], ...]


class Pilot(NamedTuple):
    """The regression that the short chains face."""

    scaled: Floats  # (row, column) of (x, ê)
    kinds: Integers
    inputs: Inputs
    form: Form
    target: np.ndarray
    power: np.ndarray
    spread: np.ndarray  # of the noise
    probit: bool
    offset: float


class Lesson(NamedTuple):
    coding: Coding
    follows_level: bool  # whether enough of the effect is in proportion to the outcome's level


def learn_coding(pilot: Pilot, kind: Treatment, seed: int, n_jobs: int | None) -> Lesson:
    rows, rivals = np.sort(stream(seed, "coding rows").permutation(len(pilot.target))[:MOST_ROWS]), RIVALS[kind.design]
    chains = run_tasks(_draw_parts, (pilot, rows, rivals, seed), range(CHAINS), n_jobs, where="here")
    parts = np.concatenate(list(chains), axis=1)
    shared, own = np.split(parts - parts.mean(2, keepdims=True), [len(rivals) + 1])
    imbalances = imbalances_of(pilot.inputs.columns, pilot.power, pilot.form.coding, rivals)
    coding, follows_level = lesson_of(shared, rivals, imbalances)
    if len(own):
        effects = own + kind.common[:, None, None] * shared.sum(0)
        information = np.var(pilot.inputs.columns - pilot.inputs.propensity, 0)
        coding = coding._replace(axis=common_axis(effects, kind.common, information))
    return Lesson(coding, follows_level)


def imbalances_of(columns: np.ndarray, weights: np.ndarray, coding: Coding, rivals: Rivals) -> np.ndarray:
    """Each pivot's squared distance from the mean treatment, over its variance: the odds against the pivot's arm."""
    mean = np.average(columns, 0, weights)
    distances = np.array([coding.along(Coding(*rival).pivot(mean) - mean) for rival in rivals])
    return distances**2 / (np.average(coding.along(columns - mean) ** 2, 0, weights) + 1e-30)


def lesson_of(parts: np.ndarray, rivals: Rivals, imbalances: np.ndarray) -> Lesson:
    """Weights each part (part, draw, row) by what it adds to the variance of the mean effect. The level's is last.

    The posterior variance counts for the centred coding, which best keeps errors in μ out of an effect that is faint.
    A pivot at a small arm must stand out from that doubt. If it is wrong, μ has to cancel τ in all the other rows, and
    their number holds τ flat, with narrow intervals.
    """
    means, effects = parts.mean(1), parts.sum(0)
    shares = (means * means.sum(0)).mean(1).clip(0)
    doubt = effects.var(0).mean() + 1e-30
    shares[0] += doubt
    # All or nothing, since a pivot half-way to a small arm does worse than either end.
    hurdles = doubt * np.log2(np.maximum(imbalances / HARMLESS_IMBALANCE, 1))
    coding = Coding(*np.round(np.average(rivals, 0, shares[:-1] * (shares[:-1] >= hurdles)), 3).tolist())
    return Lesson(coding, bool(shares[-1] > LEAST_LEVEL_SHARE * shares.sum()))


def common_axis(effects: np.ndarray, usual: np.ndarray, information: np.ndarray) -> tuple[float, ...]:
    """The first principal axis of the mean effects (column, draw, row), with a greatest share of 1.

    The posterior variance counts for the usual axis, which so stands where the effects hardly vary.
    """
    root = np.sqrt(information)
    means, fallback = root[:, None] * effects.mean(1), root * usual / np.linalg.norm(root * usual)
    doubt = information @ effects.var(1).mean(1) / len(usual) + 1e-30
    axis = np.linalg.eigh(means @ means.T / means.shape[1] + doubt * np.outer(fallback, fallback))[1][:, -1] / root
    return tuple(np.round(axis / axis[np.abs(axis).argmax()], 3).tolist())


def _draw_parts(shared: tuple[Pilot, np.ndarray, Rivals, int], number: int) -> np.ndarray:
    """(part, draw, row): the rivals, the part in proportion to the level, and each column's own."""
    pilot, rows, rivals, seed = shared
    rng, x, coding = stream(seed, "coding", number), pilot.scaled[rows], pilot.form.coding
    covariates, propensity, _, columns, level = (values[rows] for values in pilot.inputs[:5])
    modifiers = range(x.shape[1] if pilot.form.blocked else covariates.shape[1])
    own = list((columns - propensity).T[: len(pilot.form.own_scales)])
    terms = [
        *(Term(RIVAL_PRIOR, modifiers, EFFECT_SD * (rival == CENTRED and not own)) for rival in rivals),
        Term(LEVEL_PRIOR, range(covariates.shape[1]), 0.0),
        *[Term(OWN_PRIOR, modifiers, EFFECT_SD)] * len(own),
        Term(PROGNOSTIC_PRIOR, range(x.shape[1])),
    ]
    chain = Chain(by_column(x), pilot.kinds, len(rows), terms)
    chain.forests["scale"][np.r_[: len(rivals), len(rivals) + 1 : len(terms) - 1]] = FIRST_SCALE
    coded = [coding.along(columns - Coding(*rival).pivot(propensity)) for rival in rivals]
    chain.observe(
        pilot.target[rows],
        [*coded, level * coded[0], *own, 1.0],
        probit=pilot.probit,
        offset=pilot.offset,
        precision=pilot.power[rows] / pilot.spread[rows] ** 2,
        observations=pilot.power[rows].sum(),
    )
    chain.run(WARM_UP // 3, rng, sparse=False)
    chain.run(2 * WARM_UP // 3, rng)
    parts = np.empty((len(terms) - 1, DRAWS, len(rows)))
    for draw in range(DRAWS):
        chain.run(THIN, rng)
        parts[:, draw] = [predict(pack(chain.tables(k)[None]), x, pilot.kinds)[0] for k in range(len(parts))]
    parts[len(rivals)] *= level
    return parts
