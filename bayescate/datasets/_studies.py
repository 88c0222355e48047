"""The paper's two empirical studies, downloaded once."""

import os
import warnings
from pathlib import Path

import pandas as pd

from bayescate.datasets._study import Study

FOLDER_VARIABLE = "BAYESCATE_DATA"
# The address and SHA-256 of each file.
FILES = {
    "sipp1991.dta": (
        "https://raw.githubusercontent.com/QuantLet/Meta_learner-for-Causal-ML/"
        "c6b46f899ab7782eccded5a93250fdea39b01270/401k-Example/sipp1991.dta",
        "1123d5f0abf6adae1d8e200f756d2a22b0ce0ce30cb228e69342a0098e57b4b2",
    ),
    "microcredit.RData": (
        "https://raw.githubusercontent.com/mwelz/GenericML/"
        "b5d511a288d5b173e4eb1551159f6b1cb8de7952/data/microcredit.RData",
        "18d344fc96202c936b966b551252c7c12ef8dfaa4dcbedcb021c3ebf0c934221",
    ),
}


def pension_401k() -> Study:
    """Load a study of whether being offered a 401(k) pension plan makes US households save more.

    The file is downloaded once into the user's cache, or read from the folder that the environment variable
    `BAYESCATE_DATA` names.

    Returns
    -------
    Study
        9,915 households of the 1991 SIPP, with nine covariates. The treatment is eligibility for a plan, which was not
        randomised. The outcome is net financial assets, in dollars.
    """
    table = pd.read_stata(_fetch("sipp1991.dta"))
    table = table.astype({name: float if dtype.kind == "f" else int for name, dtype in table.dtypes.items()})
    covariates = table[["age", "inc", "educ", "fsize", "marr", "twoearn", "db", "pira", "hown"]]
    return Study(covariates, table["e401"], table["net_tfa"], "1991 SIPP, as in Chernozhukov and Hansen (2004)")


def microcredit() -> Study:
    """Load a trial of whether access to microcredit makes Moroccan households borrow more.

    The file is downloaded once into the user's cache, or read from the folder that the environment variable
    `BAYESCATE_DATA` names.

    Returns
    -------
    Study
        5,513 households, with 16 covariates. Access was randomised by village, which `cluster` holds. The outcome is
        borrowing, in dirham. As in the source, a missing covariate is 0, and the columns with `_d` mark those rows.
    """
    import rdata

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")
        table = rdata.read_rda(_fetch("microcredit.RData"))["microcredit"]
    table = table.rename(columns=str).reset_index(drop=True)
    treatment = table["D"].astype(int)
    # The source's id_village repeats the pair's number; each pair has one village in each arm.
    village = (2 * table["id_village_pair"].astype(int) + treatment).rename("village")
    source = "Crépon, Devoto, Duflo and Parienté (2015)"
    return Study(table.iloc[:, -16:].astype(int), treatment, table["Y_borrowing"], source, cluster=village)


def _fetch(name: str) -> Path:
    with warnings.catch_warnings():
        # In a notebook, pooch's optional progress bar asks for widgets as it is imported.
        warnings.filterwarnings("ignore", "IProgress not found")
        import pooch

    address, digest = FILES[name]
    folder = Path(os.environ.get(FOLDER_VARIABLE) or pooch.os_cache("bayescate")).expanduser()
    for path in (folder / name, folder / "original" / name):
        if path.is_file():
            if pooch.file_hash(str(path)) != digest:
                raise ValueError(f"{path} is not the published file: its SHA-256 differs. Replace it from {address}.")
            return path
    try:
        return Path(pooch.retrieve(address, f"sha256:{digest}", name, folder))
    except (OSError, ValueError) as error:
        raise OSError(
            f"Could not download {name} ({type(error).__name__}). Download {address} yourself, and put it in "
            f"{folder} or in a folder that the environment variable {FOLDER_VARIABLE} names."
        ) from None
