"""From bytes in any encoding, with any line ends, to UTF-8 with line feeds."""

import codecs
import math
import re

from .._runtime.messages import Message
from .log import ReadingLog, listed, option, quoted, refusal

# The wide encodings put a zero byte beside every digit, and the narrow ones never have one.
_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_WIDE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_NARROW = ["utf_8", "cp1252"]


def normalise(data: bytes, encoding: str | None, log: ReadingLog) -> bytes:
    """Return the same text in UTF-8, with no byte-order mark and with line feeds only."""
    if data.startswith(codecs.BOM_UTF8):  # A byte-order mark overrules the option.
        encoding = "utf-8"
    if encoding and not data.startswith(_WIDE_MARKS):
        data = _from_given_encoding(data, encoding)
    elif not data.isascii() or b"\0" in data:
        data = _from_detected_encoding(data, log)
    if b"\0" in data:
        line = 1 + data.count(b"\n", 0, data.index(0))
        raise ValueError(f"this is neither text nor a known format: line {line} has a NUL byte")
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"").replace("\u200b".encode(), b"")
    if b"\r" in data:
        # A CRLF file written again in text mode on Windows has CR CR LF.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def _from_detected_encoding(data: bytes, log: ReadingLog) -> bytes:
    from charset_normalizer import from_bytes

    zeros = 0 if data.startswith(_WIDE_MARKS) else data.count(0)
    if 0 < zeros < len(data) / 32:
        return data  # A stray NUL, which the caller refuses, would make it all pass for UTF-16.
    # The library expects prose. With its usual threshold, it rejects a table full of symbols.
    candidates = _WIDE if b"\0" in data else _NARROW
    matches = from_bytes(data, cp_isolation=candidates, threshold=math.inf)
    if any("utf_8" in match.could_be_from_charset for match in matches):
        return data
    best = matches.best()
    # Almost any bytes decode as UTF-16, but then give no line end or digit.
    if best is None or not re.match(r"[^\0-\x08]*?[\n\r0-9]", text := str(best)):
        if zeros:
            return data
        raise refusal(
            "this is neither text in UTF-8, UTF-16 or Windows-1252 nor a format that lbmfast "
            "reads; if it is text, ",
            _encoding_advice(data),
        )
    if best.encoding == "cp1252":
        # The words with the most foreign characters are the likeliest to show a wrong encoding.
        lines = "\n".join(line for line in text.split("\n") if not line.isascii())
        words = dict.fromkeys(re.findall(r"[a-zA-Z]{0,20}+[^\0-\x7f][^\0-@]*", lines))
        shown = sorted(words, key=lambda word: len(word) - len(word.encode()))
        log.doubt(
            "The text is not UTF-8 and was read as Windows-1252, which gives "
            f"{listed(list(map(quoted, shown)), 3)}; if that is wrong, ",
            _encoding_advice(data),
            ".",
        )
    return text.encode()


def _encoding_advice(data: bytes) -> Message:
    """No encoding suits UTF-8 with a stray byte, so the advice names that byte's line too."""
    lines = enumerate(data.splitlines(), 1)
    stray = next((i for i, line in lines if line.decode(errors="ignore").encode() != line), None)
    correct = f", or if it is meant to be UTF-8, retype line {stray}" if stray else ""
    return Message("name its encoding, as in ", option("encoding", "cp1251"), correct)


def _from_given_encoding(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = 1 + max(data.count(end, 0, error.start) for end in (b"\n", b"\r"))
        fault = f"line {line} is not valid {encoding} (byte 0x{data[error.start]:02x})"
        is_declared = data.startswith(codecs.BOM_UTF8)
        other = "" if is_declared else Message(", or give ", option("encoding"))
        raise refusal(f"{fault}; correct the file", other) from None
