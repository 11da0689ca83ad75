"""From a file's bytes to lines that PyYAML accepts, whatever editor or web page they came from."""

import codecs
import re

UNDECODABLE = "\ufffd"

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPESET_SPACES = "\u00a0\u2007\u2009\u202f\u3000"
_INVISIBLE = "\u200b\ufeff\x1a"
_PASTED = str.maketrans(dict.fromkeys(_TYPESET_SPACES, " ") | dict.fromkeys(_INVISIBLE, ""))
_TYPESET_QUOTES = re.compile(r"([:\[,] *)“([^“”\"]*)”(?= *([,\]}#]|$))")  # around a whole value


def decoded(data: bytes) -> str:
    """Bytes of a legacy code page become UNDECODABLE, which only a comment may hold."""
    return data.decode(_encoding(data), "replace")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 every other byte of plain text is zero, and in UTF-8 none is. A quarter is halfway.
    if data.count(0) > len(data) // 4:
        is_little_endian = data[1::2].count(0) > data[::2].count(0)
        return "utf-16-le" if is_little_endian else "utf-16-be"
    return "utf-8-sig"


def tidy_lines(text: str) -> list[str]:
    text = text.translate(_PASTED)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return [_tidied(line) for line in text.split("\n")]


def _tidied(line: str) -> str:
    """Without what is harmless but refused by PyYAML: trailing tabs, and odd signs in a comment."""
    content, hash_sign, comment = line.partition("#")
    stripped = content.rstrip(" \t")
    padding = " " * (len(content) - len(stripped))
    content = _TYPESET_QUOTES.sub(r'\1"\2"', stripped)
    comment = "".join(sign if sign.isprintable() else " " for sign in comment)
    return content + padding + hash_sign + comment
