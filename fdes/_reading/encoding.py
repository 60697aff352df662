"""From bytes in any encoding to UTF-8 with plain line ends."""

import codecs
import re
from contextlib import suppress

from fdes._errors import InputError
from fdes._reading.request import Request, option

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *(f"cp{number}" for number in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 932, 949, 950)),
    "gb18030",
]
_SAMPLED = 1 << 22
_STRAY = re.compile("[\udc80-\udcff]")
_NOT_A_TABLE = {
    rb"<(?:!doctype|html|\?xml|head|body|table)": "a web page or XML (a failed download?)",
    rb"\{\s*\"|\[\s*[\[{]": "JSON",
    rb"version https://git-lfs": "a Git LFS pointer",
}


def to_utf8(data: bytes, request: Request) -> bytes:
    if request.encoding or not data.isascii() or b"\0" in data:
        data = _decode(data, request).replace("\ufeff", "").encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(f"line {line} holds binary data: the file is damaged, or is not a table")
    for pattern, what in _NOT_A_TABLE.items():
        if re.match(pattern, data[:200].lstrip(), re.IGNORECASE):
            raise InputError(f"it is {what}, not a table")
    return data.removesuffix(b"\x1a")  # The end-of-file mark of DOS.


def _decode(data: bytes, request: Request) -> str:
    encoding = request.encoding or _marked(data)
    if encoding is None:
        with suppress(UnicodeDecodeError):
            return data.decode()
        escaped = data[:_SAMPLED].decode(errors="surrogateescape")
        if len(re.findall("[\x80-\udc7f]", escaped)) > 2 * len(_STRAY.findall(escaped)):
            request.note("encoding utf-8, with stray bytes of cp1252")
            return _STRAY.sub(_western, data.decode(errors="surrogateescape"))
        encoding = _code_page(data)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        raise InputError(
            f"byte {getattr(error, 'start', 0):,} is not valid {encoding}: the file is damaged or "
            f"cut short, or needs another {option('encoding')}"
        ) from None
    if encoding != "utf-8":
        request.note(f"encoding {encoding}")
    return text


def _western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) > min(len(data), 2000) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    lines = (line for line in data[:_SAMPLED].splitlines() if not line.isascii())
    sample = b"\n".join(lines)[:20_000]
    # A few accents among ASCII letters are too little for the detector, and nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
