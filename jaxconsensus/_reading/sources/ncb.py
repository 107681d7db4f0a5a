"""The configuration files of the NIST Consensus Builder."""

import re

from jaxconsensus._measurements.names import listing
from jaxconsensus._reading.cells import Row

_LISTS = ("lablabels", "mean", "se", "df")
#: The flag that does what a setting does. A switch that is off needs none.
_FLAGS = {
    "coverage": "--coverage {}",
    "poolweights": "--method linear_pool --weights {}",
    "knhacheck": "--knapp-hartung",
    "LOODoE": "--leave-one-out",
    "DoE": "the command equivalence",
    "doboot": "the command bootstrap",
}
_AS_BY_DEFAULT = {"coverage": ("0.95", ".95")}


def is_ncb(text: str) -> bool:
    return bool(
        re.match(r"\s*NICOB", text)
        or re.search(r"(?m)^mean *=", text)
        and re.search(r"(?m)^se *=", text)
    )


def ncb_rows(text: str) -> tuple[list[Row], list[str]]:
    """The results, numbered from 1, and notes that name the settings."""
    settings: dict[str, str] = {}
    for line in text.split("\n"):
        key, _, value = (part.strip() for part in line.partition("="))
        if key in settings and key in _LISTS:
            raise ValueError(f"the key {key!r} is given twice")
        settings[key] = value
    for key in ("mean", "se"):
        if not settings.get(key):
            raise ValueError(f"the Consensus Builder file gives no {key!r}")
    count = len(settings["mean"].rstrip(", ").split(","))
    lists = {key: _entries(key, settings[key], count) for key in _LISTS if settings.get(key)}
    table = [list(lists), *map(list, zip(*lists.values(), strict=True))]
    unit = [Row(0, [f"# unit: {settings['units']}"])] if settings.get("units") else []
    return unit + [Row(i, cells) for i, cells in enumerate(table)], _unused(settings)


def _entries(key: str, text: str, count: int) -> list[str]:
    """A comma at the end of a full list starts no entry."""
    entries = [entry.strip() for entry in text.split(",")]
    if len(entries) < count or any(entries[count:]):
        raise ValueError(f"'mean' has {count} entries but {key!r} has {len(entries)}")
    return entries[:count]


def _unused(settings: dict[str, str]) -> list[str]:
    wanting, others = [], []
    for key, value in settings.items():
        if key in (*_LISTS, "units", "") or key.startswith("NICOB"):
            continue
        is_idle = value.upper() in ("", "FALSE", "NA") or value in _AS_BY_DEFAULT.get(key, ())
        if key in _FLAGS and not is_idle:
            flag = _FLAGS[key].format(value.replace(" ", "").rstrip(","))
            wanting.append(f"{key}={value}, for which give {flag}")
        else:
            others.append(key[:40])
    notes = [f"Settings that are not applied: {'; '.join(wanting)}."] * bool(wanting)
    return notes + [f"Not used: the settings {listing(others, most=30)}."] * bool(others)
