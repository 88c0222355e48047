"""From text in any encoding to UTF-8 with one kind of line end."""

import codecs
import re

from bayescate.data.reading.options import Options

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def to_utf8(content: bytes, options: Options, notes: list[str]) -> bytes:
    encoding = options.given.encoding or _wide_encoding(content[:2000])
    if not options.given.encoding:
        _refuse_binary(content[:10_000].decode(encoding or "latin-1", errors="replace").rstrip("\0\x1a"))
    if encoding or not content.isascii():
        content = _decode(content, encoding, options.memory.conventions.encoding, notes).lstrip("\ufeff").encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\0\x1a")


def _wide_encoding(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    # Without a mark, UTF-16 shows by zeros in every second byte alone. Binary files have them anywhere.
    unmarked = max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20
    guess = ("utf-16-le" if odd > even else "utf-16-be") if unmarked else None
    return next((name for mark, name in _MARKS if head.startswith(mark)), guess)


def _refuse_binary(head: str) -> None:
    if len(re.findall("[\x01-\x08\x0e-\x19]", head)) > 2 + len(head) / 50:
        raise ValueError("The file is not text, nor in a format that is read. Export the table as CSV or Parquet.")
    if "\0" in head:
        line = head.count("\n", 0, head.index("\0")) + 1
        raise ValueError(f"Line {line} holds a NUL byte. Remove it, or export the table as CSV or Parquet.")


def _decode(content: bytes, encoding: str | None, earlier: str | None, notes: list[str]) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise ValueError(
                f"The file cannot be read as {encoding} ({error}). Name its encoding with --encoding."
            ) from None
    # Reading UTF-8 with a stray byte as a code page would garble every other accent.
    text = content.decode("utf-8", errors="replace")
    if len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * text.count("\ufffd"):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise ValueError(f"The file looks like UTF-8, but line {line} is not. Correct that line, or pass --encoding.")
    code_page = earlier if earlier and not codecs.lookup(earlier).name.startswith("utf") else "Windows-1252"
    notes.append(f"The file is not UTF-8, and was read as {code_page}. If labels look wrong, pass --encoding.")
    return content.decode(code_page, errors="replace")
