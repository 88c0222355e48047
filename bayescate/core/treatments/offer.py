"""A treatment that an instrument only offers.

What was assigned is the offer, so it takes the place of the arm: propensities, overlap, balance and folds are all about
it. Who took the treatment is the sample's `uptake`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayescate.core.treatments.arms import Arms
from bayescate.core.treatments.base import Treatment
from bayescate.data.aliases import TableLike
from bayescate.data.arms import known_coding
from bayescate.data.frames import factorize, require_present
from bayescate.data.notices import counted, listing

AN_INSTRUMENT = "an instrument"


@dataclass(frozen=True)
class Offer(Arms):
    """Its `labels` are the treatment's, which a contrast compares. Its `shares` are the instrument's."""

    instrument: str = "instrument"
    offers: tuple[str, ...] = ()  # the instrument's labels: first that which goes with less treatment
    discourages: bool = False  # whether that is the instrument's 1 or "yes", whose chance a user would give

    @staticmethod
    def claim(given: object) -> None:
        """It is made from the arms and the instrument together."""

    @classmethod
    def of(cls, arms: Treatment, column: pd.Series) -> tuple[Self, np.ndarray]:
        """The kind and each row's offer, in the order of the labels. `facing` then settles which value is the offer."""
        if not isinstance(arms, Arms) or arms.width > 1:
            raise ValueError(
                "An instrument needs a treatment of two values, not several arms or a dose. Join them into two, or "
                "leave out instrument=."
            )
        require_present(column, "instrument")
        codes, labels = factorize(column)
        if len(labels) != 2:
            raise ValueError(
                f"instrument has {counted(len(labels), 'value')} ({listing(labels)}), but it needs two, such as "
                "offered and not. Check that it is the right column, or split its values into two sets."
            )
        offer = codes * 1.0 if (known := known_coding(column)) is None else known
        name = "instrument" if column.name is None else str(column.name)
        offers = labels[codes[offer.argmin()]], labels[codes[offer.argmax()]]
        return cls(arms.labels, (), arms.numbered, name, offers).for_rows(offer), offer

    def facing(self, offer: np.ndarray, uptake: np.ndarray, terms: np.ndarray) -> tuple[Self, np.ndarray]:
        """The same, with 1 for the value that goes with more uptake, given `terms` (row, term)."""
        if (offer - terms @ np.linalg.lstsq(terms, offer)[0]) @ uptake >= 0:
            return self, offer
        is_plain = known_coding(pd.Series(self.offers)) is not None
        return replace(self, offers=self.offers[::-1], discourages=is_plain).for_rows(1 - offer), 1 - offer

    @property
    def class_names(self) -> list[str]:
        return [f"The instrument's value {label!r}" for label in self.offers]

    def turned(self, chance: np.ndarray) -> np.ndarray:
        """From the chance that a user gives to that of the offer, or back."""
        return 1 - chance if self.discourages else chance

    def known_propensity(self, given: TableLike, rows: int) -> np.ndarray:
        return self.turned(Arms(self.offers[:: -1 if self.discourages else 1], ()).known_propensity(given, rows))

    def propensity_table(self, propensity: np.ndarray, index: pd.Index) -> pd.Series | pd.DataFrame:
        return super().propensity_table(self.turned(propensity), index)
