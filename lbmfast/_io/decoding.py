"""From bytes in any encoding, with any line ends, to UTF-8 with line feeds."""

import codecs
import re

from .log import ReadingLog, option, quoted, refusal

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = "this is neither text nor a format that lbmfast reads"


def normalise(data: bytes, encoding: str | None, log: ReadingLog) -> bytes:
    """Return the same text in UTF-8, with no byte-order mark and with line feeds only."""
    encoding = _marked_encoding(data) or encoding or _unmarked_utf16(data)
    if encoding is not None:
        data = _recode(data, encoding)
    if b"\0" in data:
        raise ValueError(f"{_NOT_TEXT}: it has a NUL byte on line {_line(data, data.find(0))}")
    if not data.isascii():
        if not _is_utf8(data):
            data = _from_code_page(data, log)
        data = data.replace(codecs.BOM_UTF8, b"").replace("\u200b".encode(), b"")
    if b"\r" in data:
        # A CRLF file written again in text mode on Windows has CR CR LF.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 by the zero byte that it puts beside each digit and separator."""
    even, odd = data[0:4096:2], data[1:4096:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 4 and low.count(0) < high.count(0) / 8:
            return name
    return None


def _is_utf8(data: bytes) -> bool:
    """Whether the text is UTF-8. Text that is so for the most part is refused as damaged."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        text = data.decode(errors="replace")
        broken = text.count("\ufffd")
        if len(text) - len(text.encode("ascii", "ignore")) - broken <= broken:
            return False
        raise refusal(
            f"line {_line(data, error.start)} has a byte (0x{data[error.start]:02x}) that is not "
            f"UTF-8, in text that mostly is; correct it, or give ",
            option("encoding"),
        ) from None
    return True


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        raise refusal(
            f"line {_line(data, error.start)} is not valid {encoding} (byte "
            f"0x{data[error.start]:02x}); save the file as UTF-8, or give ",
            option("encoding"),
        ) from None


def _from_code_page(data: bytes, log: ReadingLog) -> bytes:
    """Read Western text as Windows-1252. Nothing in a file says which code page it has."""
    if re.search(rb"[\x01-\x08]", data[:4096]):
        raise ValueError(_NOT_TEXT)
    # Western words have no long runs of accented letters, and five bytes are unassigned.
    foreign = re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\x9f\xa1-\xff]{4}", data)
    if foreign:
        raise refusal(
            f"line {_line(data, foreign.start())} is neither UTF-8 nor Western European text; "
            f"name its code page, as in ",
            option("encoding", "cp1251"),
        )
    text = data.decode("cp1252")
    first = next(re.finditer(r"[^\0-\x7f]\w*", text))
    before = re.split(r"\W", text[max(first.start() - 20, 0) : first.start()])[-1]
    log.doubt(
        f"The text is not UTF-8 and was read as Windows-1252, which gives "
        f"{quoted(before + first[0])}; if that is wrong, give ",
        option("encoding"),
        ".",
    )
    return text.encode()


def _line(data: bytes, position: int) -> int:
    return 1 + max(data.count(b"\n", 0, position), data.count(b"\r", 0, position))
