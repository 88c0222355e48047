"""Tells a file's format from its first bytes, and hands it to the reader of that format."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from bayescate.data.reading.formats import columnar, delimited, r_data, sheets, statistical
from bayescate.data.reading.formats.source import Source
from bayescate.data.reading.options import Options
from bayescate.data.reading.stored import Stored

type Reader = Callable[[Source, Options], Stored]

_READERS: dict[bytes, Reader] = {
    rb"PAR1": columnar.read_parquet,
    rb"ARROW1|FEA1|\xff\xff\xff\xff": columnar.read_feather,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": statistical.read_stata,
    rb"\$FL[23]@": statistical.read_spss,
    rb".{40}ASCII SPSS PORT FILE": statistical.read_spss_portable,
    rb"\0{12}\xc2\xea\x81\x60": statistical.read_sas,
    rb"HEADER RECORD\*{7}LIB": statistical.read_sas_transport,
    rb"RD[ABX][23]\r?\n|[BX]\n[\0\x02\x03]{4}|A\r?\n[23]\r?\n\d{6}\r?\n": r_data.read,
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": sheets.read,
}
_NOT_READ = {
    rb"%PDF-": "a PDF document",
    rb"SQLite format 3": "an SQLite database",
    rb".{8}DUCK[\0-\xff]\0": "a DuckDB database",
    rb".{4}Standard (Jet|ACE) DB": "an Access database",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or netCDF file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"ORC[\0-\x08\x0b\x0c\x0e-\x1f]|ORC\n.{0,8}[\0-\x08]": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "a 7z, RAR or tar archive",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"\{\\rtf": "an RTF document",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML page",
    rb"(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*\"[^\"]*\"\s*:)": "JSON",
    rb"version https://git-lfs": "a Git LFS pointer in place of the data",
    rb"(?i)(%[^\n]*\n|\s)*@relation\s": "an ARFF file",
}


def _reader_of(source: Source) -> Reader:
    for signature, reader in _READERS.items():
        if re.match(signature, source.head, re.S):
            return reader
    for signature, name in _NOT_READ.items():
        if re.match(signature, source.head, re.S):
            raise ValueError(f"{source.path} is {name}, which is not read. Export the table as CSV or Parquet.")
    return delimited.read


def open_stored(path: Path, options: Options) -> Stored:
    source = Source(path, options.limits)
    stored = columnar.read_parquet(source, options) if path.is_dir() else _reader_of(source)(source, options)
    options.limits.check_columns(stored.cells.num_columns)
    return stored


def open_in_batches(path: Path, options: Options) -> Iterator[Stored]:
    """Parquet's wanted columns a batch of rows at a time, or any other file whole."""
    source = Source(path, options.limits)
    if path.is_dir() or _reader_of(source) is columnar.read_parquet:
        yield from columnar.parquet_batches(source, options)
    else:
        yield open_stored(path, options)
