"""From the bytes of a text file to its text. An encoding that is not certain is asked about."""

import codecs
import itertools
import re

from jaxconsensus._reading.messages import ask, counted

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
_SAMPLE = 300  # lines
_LONGEST_LINE = 1000  # bytes
_LEAST_CONFIDENCE = 0.04  # chardet's scale. A few labels never score much more than 0.3.
_LEAST_LEAD = 1.5  # The best reading's confidence over that of the best different one.

_STRAY = re.compile("[\udc80-\udcff]")  # how "surrogateescape" keeps a byte that is not UTF-8
#: What Western text does not hold: a run of accents, or a symbol within a word.
_NOT_WESTERN = re.compile(
    "[À-ÖØ-öø-ÿ]{3}|[^\0-\x7f\xa0]{4}|(?<![A-Za-z])[À-ÖØ-öø-ÿ]{2}(?![A-Za-z])|[\ufffdƒˆ˜¤¦¨¬¯¸]"
    "|[£¥¢¼½¾][^\\W\\d_]|[^\\W\\d_][£¥¢¼½¾¿¡]|[^\\W\\d_][³¹][^\\W\\d_]"
    "|[ŒœŽžŸ‹›‰‚„†‡©®«»¿¡¹³][À-ÖØ-öø-ÿ¡-¯]|[À-ÖØ-öø-ÿ][¡-©«¬®¯¶·¹]"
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
    """None unless some words are sound UTF-8. Other encodings seldom form those by chance."""
    text = raw.decode("utf-8", "surrogateescape")
    runs = re.findall("[^\0-\x7f]+", text)
    sound = sum(len(run) for run in runs if not _STRAY.search(run))
    strays = len(_STRAY.findall(text))
    is_one_slip = strays <= 2 and sum(map(len, runs)) >= 4 * strays
    if sound < strays and not is_one_slip:
        return None
    rows = [i + 1 for i, line in enumerate(text.split("\n")) if _STRAY.search(line)]
    western = {0xDC00 + byte: bytes([byte]).decode(_WESTERN, "replace") for byte in range(128, 256)}
    note = (
        f"The file is UTF-8, but for bytes in {counted('row', rows)} that are read as Windows-1252."
    )
    return text.translate(western), note


def _legacy(raw: bytes) -> tuple[str, str]:
    """Accents among plain letters, and signs such as ± and µ, are taken to be Western."""
    lines = (line for line in raw.splitlines() if not line.isascii())
    sample = b"\n".join(line[:_LONGEST_LINE] for line in itertools.islice(lines, _SAMPLE))
    is_western = not _NOT_WESTERN.search(sample.decode(_WESTERN, "replace"))
    encoding = "Windows-1252" if is_western else _detected(sample)
    note = f"The file is not UTF-8, and is read as {encoding}; --encoding names another."
    return raw.decode(encoding, "replace"), note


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
