"""From JSON, or a list of dicts, to rows of cells. Other structured formats are refused by name."""

import json
import re
from collections.abc import Mapping
from typing import Any

from jaxconsensus._reading.layout.cells import Row, clean
from jaxconsensus._reading.sources.frames import frame_rows
from jaxconsensus._reading.words.doubts import Doubt
from jaxconsensus._reading.words.headings import ERRORS, heading

_KEYED_LINE = re.compile(r"(?m)^[ \t]*(?:- +)?[\"']?([A-Za-z_][\w ]{0,30}?)[\"']? *[:=](?= |$|\d)")
_FORMS = "CSV, aligned text, xlsx, ods, or JSON with a record for each result"


def is_records(data: Any) -> bool:
    is_listed = isinstance(data, list | tuple) and len(data) > 0
    return is_listed and all(isinstance(record, Mapping) for record in data)


def record_rows(records: Any) -> list[Row]:
    """The headings are row 0, and each record has the number of its place in the list."""
    names = dict.fromkeys(name for record in records for name in record)
    return frame_rows({name: [record.get(name) for record in records] for name in names})


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*[\[{\]]|\{\s*["}])', text))


def json_rows(text: str) -> list[Row]:
    """Numbers stay as text, which keeps all their digits. There may be a record on each line."""
    decoder, documents, end = json.JSONDecoder(parse_float=str, parse_int=str), [], 0
    try:
        while start := re.compile(r"\S").search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            documents.append(document)
    except (json.JSONDecodeError, RecursionError) as error:
        raise Doubt(f"this is not valid JSON: {error}") from None
    found, above = documents if len(documents) > 1 else documents[0], []
    if isinstance(found, dict):
        lists = [key for key, entry in found.items() if is_records(entry)]
        if len(lists) == 1:  # What stands beside the records may describe them, as a title would.
            others = [(key, entry) for key, entry in found.items() if key != lists[0]]
            above = [Row(-i, [f"# {key}: {entry}"]) for i, (key, entry) in enumerate(others, 1)]
            found = found[lists[0]]
        elif found and all(isinstance(entry, dict) for entry in found.values()):
            found = [{"label": key} | entry for key, entry in found.items()]
        elif found and not lists and all(isinstance(entry, list) for entry in found.values()):
            return frame_rows(found)
    if isinstance(found, list) and found and all(isinstance(entry, list) for entry in found):
        return [Row(i, list(map(clean, cells))) for i, cells in enumerate(found, 1)]
    if not is_records(found):
        raise Doubt("JSON is read if it holds one list, with a record for each result")
    return above[::-1] + record_rows(found)


def refuse_other_formats(text: str) -> None:
    """In YAML, TOML and XML a result takes several lines, which are no rows of a table."""
    if re.match(r"\s*<(\?xml|!doctype|html|table|\w+>)", text, re.IGNORECASE):
        raise Doubt(f"XML and HTML are not read: save the results as {_FORMS}")
    keys = _KEYED_LINE.findall(text[:10_000])
    lines = [line for line in text[:10_000].split("\n") if line.strip(" -")]
    roles = {heading(key).role for key in keys if keys.count(key) > 1}
    is_nested = len(set(keys)) < len(keys) and re.search(
        r"(?m)^(- |\S[^\n]*:\n[ \t])", text[:10_000]
    )
    if 2 * len(keys) > len(lines) and (is_nested or roles & {"value", *ERRORS}):
        raise Doubt(f"this format, YAML or TOML, is not read: save the results as {_FORMS}")
