"""From the bytes of a text file to its text. An encoding that is not certain is asked about."""

import codecs
import re

from jaxconsensus._measurements.names import listing
from jaxconsensus._reading.messages import ask

_MARKED = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_LATIN = (_WESTERN, "cp1250", "cp1254", "cp1257")
_OTHER_SCRIPTS = (
    *("cp1251", "koi8-r", "cp1253", "cp1255", "cp1256", "cp874"),
    *("gb18030", "big5hkscs", "cp932", "euc_jis_2004", "cp949"),
)
_SAMPLE = 20_000  # bytes
_LEAST_CONFIDENCE = 0.04  # chardet's scale. A few labels never score much more than 0.3.
_LEAST_LEAD = 1.5  # The best reading's confidence over that of the best different one.

_STRAY = re.compile("[\udc80-\udcff]")  # how "surrogateescape" keeps a byte that is not UTF-8
#: What Western text does not hold: a run of accents, or a symbol within a word.
_NOT_WESTERN = re.compile(
    "[À-ÖØ-öø-ÿ]{3}|[^\0-\x7f\xa0]{4}|[\ufffdƒˆ˜¤¦¨¬¯¸]|[£¥¢©®«»¼½¾¿¡³¹][^\\W\\d_²³¹]"
    "|[^\\W\\d_][£¥¢¼½¾¿¡]|[ŒœŽžŸ‹›‰‚„†‡][^\0-\x7f]"
)


def decode(raw: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if the encoding had to be inferred."""
    notes: list[str] = []
    encoding = encoding or _wide_unicode(raw)
    if encoding is None and b"\0" in raw.rstrip(b"\x1a\0"):
        raise _not_text()
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"the file is not valid {encoding}: {error}") from None
        text, note = _utf8_with_stray_bytes(raw) or _legacy(raw)
        notes.append(note)
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise _not_text()
    return re.sub(r"\r+\n?", "\n", text), notes


def _not_text() -> ValueError:
    return ValueError("this is not a text file, an xlsx workbook or an ods workbook")


def _wide_unicode(raw: bytes) -> str | None:
    for mark, name in _MARKED:
        if raw.startswith(mark):
            return name
    if 4 * raw[:400].count(0) > len(raw[:400]):
        return "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    return None


def _utf8_with_stray_bytes(raw: bytes) -> tuple[str, str] | None:
    """None unless the file is mostly UTF-8. Other encodings seldom form its sequences by chance."""
    text = raw.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(text))
    sound = len(text) - len(text.encode("ascii", "ignore")) - strays
    if sound < strays or (sound < 3 and _STRAY.search(text) and _strays_touch(text)):
        return None
    rows = [str(i + 1) for i, line in enumerate(text.split("\n")) if _STRAY.search(line)]
    western = {0xDC00 + byte: bytes([byte]).decode(_WESTERN, "replace") for byte in range(128, 256)}
    note = (
        f"The file is UTF-8, but for stray bytes in row {listing(rows)}, "
        "which are read as Windows-1252."
    )
    return text.translate(western), note


def _strays_touch(text: str) -> bool:
    """Whether every sound character lies beside a stray byte, as in a word of another encoding."""
    words = re.findall("[^\0-\x7f]+", text)
    return all(_STRAY.search(word) for word in words)


def _legacy(raw: bytes) -> tuple[str, str]:
    western = raw.decode(_WESTERN, "replace")
    lines = [line for line in raw[: 100 * _SAMPLE].splitlines() if not line.isascii()]
    sample = b"\n".join(lines)[:_SAMPLE].rpartition(b"\n")[0] if len(lines) > 1000 else None
    sample = sample or b"\n".join(lines) or raw
    if _looks_western(sample.decode(_WESTERN, "replace")):
        encoding, text = "Windows-1252", western
    else:
        encoding = _detected(sample)
        text = raw.decode(encoding, "replace")
    return text, f"The file is not UTF-8, and is read as {encoding}; --encoding names another."


def _looks_western(text: str) -> bool:
    """Accents among plain letters, and signs such as ± and µ. Statistics cannot improve on that."""
    return not _NOT_WESTERN.search(text) and not re.search(r"(?<![A-Za-z])[À-ÿ]{2}(?![a-z])", text)


def _detected(sample: bytes) -> str:
    import chardet

    guesses = chardet.detect_all(
        sample,
        ignore_threshold=True,
        compat_names=False,
        include_encodings=_LATIN + _OTHER_SCRIPTS,
    )
    readings: dict[str, tuple[str, float]] = {}  # Encodings that give the same text count once.
    for guess in guesses:
        if guess["encoding"]:
            text = sample.decode(guess["encoding"], "replace")
            readings.setdefault(text, (guess["encoding"], guess["confidence"]))
    ranked = [*readings.values(), (_WESTERN, 0.0)]
    best, confidence = ranked[0]
    if confidence >= _LEAST_CONFIDENCE and confidence >= _LEAST_LEAD * ranked[1][1]:
        return best
    offers = [f"{name} gives {_first_word(text)!r}" for text, (name, _) in readings.items()]
    problem = f"the file is not UTF-8, and its encoding is unsure ({', '.join(offers[:3])})"
    raise ask(problem, "name it with --encoding", "encoding=")


def _first_word(text: str) -> str:
    word = re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", text)
    return word[0] if word else ""
