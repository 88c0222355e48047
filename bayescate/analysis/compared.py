"""Several methods' effects for some contrasts, from which a comparison's tables, plots and page are made."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayescate.analysis.fitting import Fits
from bayescate.analysis.tables.ranking import without_rounding_error
from bayescate.core.estimator import Estimator, row_labels
from bayescate.core.results import Columns
from bayescate.core.sample import Sample
from bayescate.core.treatments import Contrast
from bayescate.data.notices import require_choice, warn


class ComparedFits:
    titles: Mapping[str, str] = MappingProxyType({})

    def __init__(
        self: Self,
        fits: Fits,
        contrasts: Sequence[Contrast],
        effects: Sequence[xr.Dataset],
        titles: Mapping[str, str] | None = None,
    ) -> None:
        self.titles = dict(titles or {})
        self.fits, self.contrasts, self.effects = fits, contrasts, effects[0]
        self._parts: list[Self] = []
        self.estimators: dict[str, Estimator] = fits.estimators
        self.failures, self.warnings = fits.failures, fits.warnings
        if len(contrasts) > 1:
            self._parts = [type(self)(fits, [one], [its], titles) for one, its in zip(contrasts, effects, strict=True)]
            self.effects = xr.concat(effects, pd.Index([one.label for one in contrasts], name="treatment"))

    @property
    def sample(self) -> Sample:
        """The study.

        :meta private:
        """
        return self.fits.sample

    @property
    def parts(self) -> list[Self]:
        """One for each contrast.

        :meta private:
        """
        return self._parts or [self]

    @cached_property
    def counted(self) -> xr.Dataset:
        """`effects` without the rows of weight zero, which count in no table or plot.

        :meta private:
        """
        return self.effects.isel(row=self.sample.kept)

    @property
    def _contrast(self) -> Contrast:
        (contrast,) = self.contrasts
        return contrast

    def held_out(self) -> list[str]:
        """The methods that can be validated: all but any whose refits by fold fail.

        :meta private:
        """
        return list(self._validated)

    @cached_property
    def _validated(self) -> list[str]:
        errors = {}
        for name in self.estimators:
            try:
                self.fits.held_out(name, self._contrast)
            except Exception as error:
                errors[name] = error
        if len(errors) == len(self.estimators):
            raise next(iter(errors.values()))
        for name, failure in errors.items():
            warn(f"{name} could not be refitted on parts of the data, so it was not validated. {failure}")
        return [name for name in self.estimators if name not in errors]

    def titled(self, titles: Mapping[str, str]) -> Self:
        """The same, with other names for the methods in its plots.

        :meta private:
        """
        effects = [part.effects for part in self.parts]
        return type(self)(self.fits, self.contrasts, effects, titles)

    def title(self, name: str) -> str:
        """A method's name in a plot.

        :meta private:
        """
        return self.titles.get(name, name)

    def usual(self) -> Self:
        """For the contrasts that `compare` begins with.

        :meta private:
        """
        contrasts = self.sample.treatment_kind.usual_contrasts()
        if [one.words for one in contrasts] == [one.words for one in self.contrasts]:
            return self
        return self._of(contrasts)

    def _of(self, contrasts: Sequence[Contrast]) -> Self:
        columns = ([self.fits.effect(name, contrast) for name in self.estimators] for contrast in contrasts)
        effects = [effects_dataset(self.fits, *pair) for pair in zip(contrasts, columns, strict=True)]
        return type(self)(self.fits, contrasts, effects, self.titles)

    def estimate(self, name: str) -> np.ndarray:
        """A method's estimates at the rows that count.

        :meta private:
        """
        return without_rounding_error(self.counted["estimate"].sel(estimator=name).to_numpy(), self.sample)

    def method(self, name: str | None) -> str:
        """A method's checked name, by default the first's.

        :meta private:
        """
        if name is None:
            return next(iter(self.estimators))
        require_choice("method", name, self.estimators)
        return name


def effects_dataset(fits: Fits, contrast: Contrast, columns: Sequence[Columns]) -> xr.Dataset:
    """From each method's columns for one contrast."""
    absent = np.full(len(fits.sample.kept), np.nan)
    variables = {
        name: xr.Variable(("estimator", "row"), np.array([of_method.get(name, absent) for of_method in columns]))
        for name in ("estimate", "lower", "upper")
    }
    if fits.truth is not None:
        variables["true_effect"] = xr.Variable("row", fits.truth(contrast))
    coords = {
        # Not "method", which Dataset.sel takes as an option.
        "estimator": list(fits.estimators),
        "row": row_labels(fits.sample.whole_index),
        "rows": ("estimator", ["in-sample" if fits.folds[name] is None else "held-out" for name in fits.estimators]),
        "interval": ("estimator", [fits.result(name).interval for name in fits.estimators]),
    }
    return xr.Dataset(variables, coords, {"level": fits.level})
