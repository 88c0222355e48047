"""The saved form of a fit: one netCDF file, with no pickle in it. See docs/reference/saved-fits.md."""

import io
import json
import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayescate.bayes.adaptations.absence import Absence
from bayescate.bayes.adaptations.blocks import Blocks
from bayescate.bayes.adaptations.noise import NoiseSpread
from bayescate.bayes.adaptations.propensity import CrossFitPropensity, ForestPropensity
from bayescate.bayes.adaptations.tails import Tails
from bayescate.bayes.adaptations.uptake import Uptake
from bayescate.bayes.design import Design
from bayescate.bayes.fitting.sampling import Plan
from bayescate.bayes.likelihoods import LIKELIHOODS
from bayescate.bayes.posterior.diagnostics import Convergence
from bayescate.bayes.structure import Coding, Form
from bayescate.core.kinds import kinds_as_json, kinds_from_json
from bayescate.core.sample import Sample, SetAside
from bayescate.core.writing import atomic_path
from bayescate.data.aliases import Setting
from bayescate.data.encoding import Column, Encoder
from bayescate.data.notices import warn
from bayescate.trees.prior import TreePrior
from bayescate.trees.scaling import Scaling

FORMAT_VERSION = 2
_VERSION_KEY, _GROUP = "bayescate_format", "bayescate"
_SAMPLE_ARRAYS = ("x", "treatment", "outcome", "propensity", "cluster", "weight", "uptake", "time", "event", "exposure")
_DESIGN_ARRAYS = ("capped_outcome", "level_tables", "context")
_DESIGN_PARTS = {"noise": NoiseSpread, "tails": Tails, "blocks": Blocks, "uptake": Uptake}


@dataclass(frozen=True)
class SavedFit:
    estimator: str
    parameters: dict[str, Setting]
    seed: int
    plan: Plan
    convergence: Convergence
    file_reading: str | None = None


def write(path: str | os.PathLike[str], fit: SavedFit, design: Design, idata: xr.DataTree) -> None:
    sample = design.sample
    if isinstance(design.propensity_model, CrossFitPropensity):
        warn("propensity_model is left out of the file. Where the loaded model needs it, pass propensity= instead.")
    parameters = fit.parameters | {"propensity_model": None, "random_state": fit.seed}
    aside = {} if sample.set_aside is None else vars(sample.set_aside)
    header = {
        "fit": asdict(replace(fit, parameters=parameters)),
        "sample": kinds_as_json(sample),
        "encoder": asdict(sample.encoder),
        "likelihood": design.likelihood.name,
        "offset": design.offset,
        "form": design.form._asdict(),
    }
    arrays = {f"sample_{name}": getattr(sample, name) for name in _SAMPLE_ARRAYS}
    arrays |= {f"scaling_{name}": values for name, values in vars(design.scaling).items()}
    arrays |= {f"aside_{name}": values for name, values in aside.items() if name != "whole_index"}
    arrays |= {f"design_{name}": getattr(design, name) for name in _DESIGN_ARRAYS}
    parts = {prefix: getattr(design, prefix) for prefix in _DESIGN_PARTS}
    for prefix, part in (parts | {f"absence{k}": absence for k, absence in enumerate(design.absences)}).items():
        if part is not None:
            arrays |= {f"{prefix}_{name}": values for name, values in vars(part).items()}
    arrays |= {
        "header": np.frombuffer(json.dumps(_plain(header), allow_nan=False).encode(), np.uint8),
        "index": np.frombuffer(_index_bytes(sample.whole_index), np.uint8),
        "propensity": design.propensity,
        "propensity_tables": getattr(design.propensity_model, "tables", None),
    }
    tree = idata.copy()
    tree.attrs[_VERSION_KEY] = FORMAT_VERSION
    tree[_GROUP] = xr.Dataset(
        {name: ([f"{name}_{axis}" for axis in range(v.ndim)], v) for name, v in arrays.items() if v is not None}
    )
    # The checksums let `read` tell a damaged file from a whole one.
    encoding = {
        node.path: {name: {"zlib": True, "complevel": 1, "fletcher32": True} for name in node.data_vars}
        for node in tree.subtree
    }
    with atomic_path(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def _plain(value: object) -> object:
    """JSON has no NaN or infinity, so those become text that `float` reads."""
    if isinstance(value, dict):
        return {name: _plain(member) for name, member in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(member) for member in value]
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value


def _index_bytes(index: pd.Index) -> bytes:
    try:
        return pd.DataFrame(index=index).to_parquet(index=True)
    except (ValueError, TypeError, NotImplementedError):
        return _index_bytes(index.map(str))


def read(path: str | os.PathLike[str]) -> tuple[SavedFit, Design, xr.DataTree]:
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Give the path of a model written by save().")
    unreadable = f"{path} is cut short, damaged or not a netCDF file. Copy it again, or fit and save the model anew."
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as opened:
            version = opened.attrs.get(_VERSION_KEY)
            tree = opened.load() if version in range(1, FORMAT_VERSION + 1) else None
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(unreadable) from error
    if version is None:
        raise ValueError(f"{path} is not a bayescate model. Give a file written by save().")
    if tree is None:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade bayescate."
        )
    try:
        fit, design = _unpack({str(name): values.to_numpy() for name, values in tree[_GROUP].data_vars.items()})
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(unreadable) from error
    return fit, design, tree.drop_nodes(_GROUP)


def _unpack(arrays: dict[str, np.ndarray]) -> tuple[SavedFit, Design]:
    def part(prefix: str) -> dict[str, Setting]:
        return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}

    header = json.loads(arrays["header"].tobytes())
    columns = tuple(Column(**column | {"levels": tuple(column["levels"])}) for column in header["encoder"]["columns"])
    index = pd.read_parquet(io.BytesIO(arrays["index"].tobytes())).index
    values = kinds_from_json(header["sample"], arrays["sample_treatment"], arrays["sample_outcome"])
    if part("aside_"):
        values["set_aside"] = SetAside(index, **part("aside_"))
        index = index[arrays["aside_kept"]]
    sample = Sample(Encoder(columns, header["encoder"]["named"]), index, **part("sample_"), **values)
    scaling, tables = Scaling(**part("scaling_")), arrays.get("propensity_tables")
    propensity_model = (
        None if tables is None else ForestPropensity(sample.treatment_kind, scaling.first(len(columns)), tables)
    )
    if "form" not in header:
        _upgrade_format_1(header, arrays, sample)
    parts = part("design_") | {
        name: kind(**part(f"{name}_")) for name, kind in _DESIGN_PARTS.items() if part(f"{name}_")
    }
    parts["absences"] = tuple(
        Absence(**one) for k in range(sample.treatment_kind.width + 1) if (one := part(f"absence{k}_"))
    )
    form, fit = Form(**header["form"]), header["fit"]
    slope, intercept, axis = form.coding
    form = form._replace(coding=Coding(slope, intercept, tuple(axis)), own_scales=tuple(form.own_scales))
    design = Design(
        sample,
        LIKELIHOODS[header["likelihood"]],
        arrays["propensity"],
        propensity_model,
        scaling,
        header["offset"],
        form,
        **parts,
    )
    fit["parameters"] |= {name: TreePrior(**v) for name, v in fit["parameters"].items() if name.endswith("prior")}
    fit["convergence"] = Convergence(**{name: float(value) for name, value in fit["convergence"].items()})
    return SavedFit(**fit | {"plan": Plan(**fit["plan"])}), design


def _upgrade_format_1(header: dict[str, Setting], arrays: dict[str, np.ndarray], sample: Sample) -> None:
    header |= {"form": {}, "offset": LIKELIHOODS[header["likelihood"]].offset(sample, None)}
    if "noise_capped_outcome" in arrays:
        arrays["design_capped_outcome"] = arrays.pop("noise_capped_outcome")
    # Format 1 holds the name of a subclass, where there was one.
    header["fit"]["estimator"] = "BCF" if "effect_prior" in header["fit"]["parameters"] else "CausalBART"
