"""BCF with its defaults on real studies, where only an average is known.

python -m benchmarks.studies
"""

import time
import warnings
from typing import Any

import pandas as pd

import bayescate as bc
from benchmarks.cases import DATA


def report(name: str, X: pd.DataFrame, treatment: Any, outcome: Any, *averages: str, **options: Any) -> None:
    start = time.process_time()
    model = bc.BCF(random_state=1, progressbar=False).fit(X, treatment, outcome, **options)
    print(f"\n{name}: {time.process_time() - start:.0f} s of processor\n{model.diagnose()}")
    print(pd.concat(map(model.average_effect, ("all", *averages))).round(4), flush=True)


def main() -> None:
    for name, study in (("401(k)", bc.datasets.pension_401k()), ("microcredit", bc.datasets.microcredit())):
        report(name, study.X, study.treatment, study.outcome, cluster=study.cluster)
    jobs = pd.read_csv(DATA / "lalonde.csv.gz").query("treat == 1 or source == 'cps'").drop(columns="source")
    report("LaLonde", jobs.drop(columns=["treat", "re78"]), jobs["treat"], jobs["re78"], "treated", "overlap")
    schools = pd.read_csv(DATA / "nslm.csv.gz")
    report(
        "schools", schools.drop(columns=["Z", "Y", "schoolid"]), schools["Z"], schools["Y"], cluster=schools["schoolid"]
    )
    mail = pd.read_csv(DATA / "hillstrom.csv.gz").query("segment != 'Womens E-Mail'")
    covariates = mail.drop(columns=["segment", "visit", "conversion", "spend"], errors="ignore")
    report("Hillstrom", covariates, mail["segment"], mail["visit"], control="No E-Mail")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescateWarning)
    main()
