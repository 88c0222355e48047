"""A file's bytes, unpacked only once they are known to be within the limits."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, cast

import pyarrow as pa

from bayescate.data.notices import counted, listing
from bayescate.data.reading.limits import Limits
from bayescate.data.reading.stored import damage_named

_CHUNK = 2**20
_ENOUGH_TO_PROJECT = 200e6
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], io.IOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    **dict.fromkeys((b"BZh%d" % level for level in range(1, 10)), bz2.BZ2File),
    b"\xfd7zXZ": lzma.LZMAFile,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_OTHER_DOCUMENTS = {"word/document.xml": "Word", "ppt/presentation.xml": "PowerPoint", "Index/Document.iwa": "Numbers"}


class Source:
    def __init__(self, path: Path, limits: Limits) -> None:
        if not (path.is_file() or path.is_dir()):
            raise FileNotFoundError(f"There is no file {path}. Check the path.")
        self.path, self.limits = path, limits

    @cached_property
    def head(self) -> bytes:
        with self._open() as (stream, _), damage_named("a compressed file"):
            return stream.read(1024)

    def chunks(self) -> Iterator[bytes]:
        """The unpacked bytes, none of which are kept."""
        with self._open() as (stream, file):
            size, packed_size = 0, self.path.stat().st_size
            while True:
                with damage_named("a compressed file"):
                    chunk = stream.read(_CHUNK)
                if not chunk:
                    return
                size += len(chunk)
                if stream is not file:
                    # Unpacking all of a huge file takes minutes, so its size is projected from the part that is read.
                    projected = 0.9 * size * packed_size / file.tell() if size > _ENOUGH_TO_PROJECT else 0
                    self.limits.check_unpacked(max(size, projected))
                yield chunk

    def content(self) -> bytes:
        """Call this after a pass over `chunks`, which checks the size."""
        with self._open() as (stream, file):
            return self.path.read_bytes() if stream is file else stream.read()

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        with self._open() as (stream, file):
            if stream is not file:
                sum(map(len, self.chunks()))
            yield file if stream is file else io.BytesIO(self.content())

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The unpacked stream, and the file under it."""
        with ExitStack() as stack:
            file = stack.enter_context(self.path.open("rb"))
            start = file.peek(8)
            unpack = next((unpack for magic, unpack in _UNPACKERS.items() if start.startswith(magic)), None)
            if start.startswith(b"PK\x03\x04"):
                yield stack.enter_context(self._member(file)), file
            else:
                yield cast(IO[bytes], stack.enter_context(unpack(file))) if unpack else file, file

    def _member(self, file: IO[bytes]) -> IO[bytes]:
        """The one file in a zip archive, or the archive itself if it is a workbook."""
        with damage_named("a zip archive or a workbook"):
            archive = zipfile.ZipFile(file)
        self.limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
        names = [
            name for name in archive.namelist() if not name.endswith(("/", ".DS_Store")) and "__MACOSX" not in name
        ]
        if _WORKBOOK_PARTS & set(names):
            file.seek(0)
            return file
        for part in _OTHER_DOCUMENTS.keys() & set(names):
            raise ValueError(f"{self.path} is a {_OTHER_DOCUMENTS[part]} document. Export the table as CSV or Excel.")
        if len(names) != 1:
            raise ValueError(
                f"{self.path} holds {counted(len(names), 'file')} ({listing(names, 3)}). Unpack it, and give the "
                "table itself."
            )
        with damage_named("a zip archive"):
            return archive.open(names[0])
