"""BCF with its defaults on real studies, where only an average is known.

python -m benchmarks.studies [NAME ...]
"""

import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayescate as bc
from bayescate.data.aliases import ColumnLike, Setting
from benchmarks.cases import DATA


def _fit(X: pd.DataFrame, treatment: ColumnLike, outcome: ColumnLike, **design: Setting) -> bc.BCF:
    start = time.process_time()
    model = bc.BCF(random_state=1, progressbar=False).fit(X, treatment, outcome, **design)
    print(f"{len(X):,} rows, {time.process_time() - start:.0f} s of processor\n{model.diagnose()}")
    return model


def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / name)


def pension() -> pd.DataFrame:
    study = bc.datasets.pension_401k()
    return _fit(study.X, study.treatment, study.outcome).average_effect()


def microcredit() -> pd.DataFrame:
    study = bc.datasets.microcredit()
    return _fit(study.X, study.treatment, study.outcome, cluster=study.cluster).average_effect()


def lalonde() -> pd.DataFrame:
    jobs = _read("lalonde.csv.gz").query("treat == 1 or source == 'cps'").drop(columns="source")
    model = _fit(jobs.drop(columns=["treat", "re78"]), jobs["treat"], jobs["re78"])
    return pd.concat(map(model.average_effect, ("treated", "overlap")))


def schools() -> pd.DataFrame:
    pupils = _read("nslm.csv.gz")
    X = pupils.drop(columns=["Z", "Y", "schoolid"])
    return _fit(X, pupils["Z"], pupils["Y"], cluster=pupils["schoolid"]).average_effect()


def star() -> pd.DataFrame:
    pupils = _read("studies/star_kindergarten.csv.gz").dropna(subset="score")
    X = pupils[["gender", "ethnicity", "birth", "lunchk", "schoolk"]]
    return _fit(X, pupils["stark"], pupils["score"], control="regular", cluster=pupils["schoolidk"]).average_effect()


def hillstrom() -> pd.DataFrame:
    mail = _read("hillstrom.csv.gz")
    X = mail.drop(columns=["segment", "visit", "conversion", "spend"], errors="ignore")
    chances = dict.fromkeys(mail["segment"].unique(), 1 / 3)
    return _fit(X, mail["segment"], mail["visit"], control="No E-Mail", propensity=chances).average_effect()


def bonus() -> pd.DataFrame:
    claims = _read("studies/penn_bonus.csv.gz").astype({"dep": "category"})
    names = "female black othrace dep q2 q3 q4 q5 q6 agelt35 agegt54 durable lusd husd"
    return _fit(claims[names.split()], claims["tg"], np.log(claims["inuidur1"])).average_effect()


def turnout() -> pd.DataFrame:
    voters = _read("studies/social_pressure.csv.gz")
    X = voters.drop(columns=["voted", "treatment", "household", "block"])
    chances = dict.fromkeys(("Civic Duty", "Hawthorne", "Self", "Neighbors"), 1 / 9)
    model = _fit(X, voters["treatment"], voters["voted"], cluster=voters["household"], propensity=chances)
    rates = voters.groupby("treatment")["voted"].mean()
    averages = model.average_effect().droplevel(1)
    return averages.assign(raw_difference=rates - rates["Control"])


def _beside(model: bc.BCF, doses: list[int], published: list[float]) -> pd.DataFrame:
    """The average curve, and the polynomial with these coefficients."""
    return bc.dose_response(model, doses).assign(published=np.polynomial.polynomial.polyval(doses, published))


def nhefs() -> pd.DataFrame:
    smokers = _read("nhefs.csv").query("smokeintensity <= 25").dropna(subset="wt82_71")
    names = "sex race education exercise active age smokeintensity smokeyrs wt71"
    model = _fit(smokers[names.split()], bc.Dose(smokers["smkintensity82_71"]), smokers["wt82_71"])
    return _beside(model, [-20, -10, 0, 10, 20], [2.005, -0.109, 0.0027])


def nmes() -> pd.DataFrame:
    smokers = _read("studies/nmes.csv.gz").query("common_support == 1")
    codes = dict.fromkeys(("RACE3", "beltuse", "educate", "marital", "POVSTALB"), "category")
    X = smokers[["AGESMOKE", "LASTAGE", "MALE", *codes]].astype(codes)
    model = _fit(X, bc.Dose(smokers["packyears"]), smokers["TOTALEXP"], sample_weight=smokers["HSQACCWT"])
    return _beside(model, [5, 15, 30, 45, 60], [1619.33, 23.260, -0.1095])


TWO_ARMS, SEVERAL_ARMS, DOSES = (
    (pension, microcredit, lalonde, schools),
    (star, hillstrom, bonus, turnout),
    (nhefs, nmes),
)
STUDIES: dict[str, Callable[[], pd.DataFrame]] = {one.__name__: one for one in (*TWO_ARMS, *SEVERAL_ARMS, *DOSES)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescateWarning)
    for name in sys.argv[1:] or STUDIES:
        print(f"\n{name}", flush=True)
        print(STUDIES[name]().round(4).to_string(), flush=True)
