"""R's .rds and .RData files, through rdata."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np
import pyarrow as pa

from bayescate.data.reading.formats.source import Source
from bayescate.data.reading.options import Options, Spelling
from bayescate.data.reading.stored import Stored, choose_table, damage_named, declaration

type Attributes = Mapping[str, np.ndarray]

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


@dataclass(frozen=True)
class _Column:
    values: pa.Array
    declared: Spelling = field(default_factory=Spelling)


def read(source: Source, options: Options) -> Stored:
    with source.seekable() as file, damage_named("R's format"), warnings.catch_warnings():
        # rdata warns of each class that it passes over, such as a tibble's.
        warnings.simplefilter("ignore")
        objects = _lists_in(file, options.given.encoding)
    frames = {str(name): value for name, value in objects.items() if isinstance(value, Stored)}
    if not frames:
        raise ValueError("The R file holds no data frame. Save one, as in saveRDS(as.data.frame(x), file).")
    headers = {name: frame.cells.column_names for name, frame in frames.items()}
    name = choose_table(headers, "data frame", options.wanted, options.given.sheet, options.memory.conventions.sheet)
    return replace(frames[name], notes=(f"Read the data frame {name!r}.",) * (len(objects) > 1))


def _lists_in(file: IO[bytes], encoding: str | None) -> dict[str, object]:
    """The file's lists, by name. A workspace also holds functions and models, which rdata may fail on."""
    import rdata  # it loads xarray, which takes a second

    data, kinds = rdata.parser.parse_file(file), rdata.parser.RObjectType

    def convert(part: rdata.parser.RObject) -> object:
        return rdata.conversion.convert(
            replace(data, object=part), constructor_dict=_CLASSES, default_encoding=encoding
        )

    if (node := data.object).info.type != kinds.LIST:
        content = convert(node)
        return content if isinstance(content, dict) else {"": content}
    objects = {}
    while node.info.type == kinds.LIST:
        item, rest = node.value
        if item.info.type == kinds.VEC and node.tag is not None:
            with suppress(AssertionError, NotImplementedError):
                objects[str(convert(node.tag))] = convert(item)
        node = rest
    return objects


def _array(vector: object) -> pa.Array:
    values = np.asanyarray(vector)
    values = values[:, 0] if values.shape[1:] == (1,) else values  # as scale() leaves a column
    mask = np.ma.getmaskarray(values)
    return pa.array(np.ma.getdata(values).astype(values.dtype.newbyteorder("=")), mask=mask, from_pandas=True)


def _data_frame(columns: Mapping[str, object], attributes: Attributes) -> Stored:
    names = np.asanyarray(attributes["row.names"])
    rows = abs(int(names[1])) if np.ma.is_masked(names) else len(names)

    def column(value: object) -> _Column:
        if isinstance(value, _Column):
            return value
        flat = hasattr(value, "shape") and np.shape(value) in ((rows,), (rows, 1))  # type: ignore[arg-type]
        # Lists and matrices are refused by name, if they are used.
        return _Column(_array(value) if flat else pa.array([[0]] * rows))

    read = {"": column(names)} if names.dtype.kind == "U" else {}
    read |= {str(name): column(value) for name, value in columns.items()}
    stored = Stored.typed(pa.table({name: column.values for name, column in read.items()}))
    return replace(stored, declared={name: column.declared for name, column in read.items()})


def _factor(codes: np.ndarray, attributes: Attributes) -> _Column:
    levels, positions = pa.array(list(attributes["levels"]), pa.string()), _array(codes - 1)
    return _Column(pa.DictionaryArray.from_arrays(positions, levels, ordered="ordered" in attributes["class"]))


def _time(values: np.ndarray, seconds: int, kind: pa.DataType) -> _Column:
    micro = np.ma.masked_invalid(np.ma.asarray(np.asanyarray(values), float)) * seconds * 1e6
    return _Column(pa.array(micro.filled(0).round().astype(np.int64), mask=np.ma.getmaskarray(micro)).cast(kind))


def _integer64(doubles: np.ndarray, _: Attributes) -> _Column:
    """The bit64 package keeps long integers in the bits of doubles."""
    values = np.asarray(doubles, float).view(np.int64)
    return _Column(pa.array(values, mask=values == np.iinfo(np.int64).min))


def _labelled(codes: np.ndarray, attributes: Attributes) -> _Column:
    """The haven package keeps what Stata and SPSS declare. rdata gives named numbers as an xarray."""
    named: Mapping[str, float] = getattr(attributes.get("labels"), "to_series", dict)()
    ranges = [(code, code) for code in attributes.get("na_values", ())]
    ranges += [tuple(attributes["na_range"])] if "na_range" in attributes else []
    return _Column(_array(codes), declaration(((code, label) for label, code in named.items()), ranges))


_CLASSES: dict[str | bytes, Callable[..., Stored | _Column]] = {
    "data.frame": _data_frame,
    "factor": _factor,
    "Date": lambda days, _: _time(days, 86_400, pa.timestamp("us")),
    "POSIXct": lambda seconds, _: _time(seconds, 1, pa.timestamp("us")),
    "difftime": lambda spans, attributes: _time(spans, _SECONDS[attributes["units"][0]], pa.duration("us")),
    "integer64": _integer64,
    "haven_labelled": _labelled,
}
