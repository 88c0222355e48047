"""The R package grf, called through Rscript on one thread. It is untuned, and has as many trees as our forest."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

import bayescate as bc

type Design = Literal["two_arms", "arms", "dose", "instrument", "survival"]

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def effects(design: Design, seed: int, **arrays: ArrayLike | None) -> pd.DataFrame:
    """Out-of-bag effects with 95% intervals, one contrast after another. grf.R names the arrays that it reads."""
    if (rscript := shutil.which("Rscript")) is None:
        raise SystemExit("grf needs Rscript on the PATH. Install R with grf, as in `conda install conda-forge::r-grf`.")
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            if values is not None:
                np.savetxt(Path(folder, name), np.atleast_1d(np.asarray(values, float)), delimiter=",")
        command = [
            rscript,
            str(Path(__file__).with_suffix(".R")),
            folder,
            design,
            str(bc.CausalForest.trees),
            str(seed),
        ]
        run = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD)
        if run.returncode:
            raise SystemExit(f"grf failed. {run.stderr}")
        table = pd.read_csv(Path(folder, "effects"))
    margin = stats.norm.ppf(0.975) * table.pop("sd")
    table = table.assign(lower=table["estimate"] - margin, upper=table["estimate"] + margin)
    table.attrs["seconds"] = float(run.stdout)
    return table
