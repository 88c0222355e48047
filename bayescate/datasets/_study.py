"""What every data set is returned as."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, repr=False)
class Study:
    """Covariates, treatment and outcome on one index, with whatever else is known of the study."""

    X: pd.DataFrame
    treatment: pd.Series
    outcome: pd.Series
    source: str
    cluster: pd.Series | None = None
    propensity: pd.Series | None = None
    true_effect: pd.Series | None = None

    def __repr__(self) -> str:
        rows, columns = self.X.shape
        return f"Study({rows:,} rows, {columns} covariates, {self.treatment.sum():,} treated; {self.source})"
