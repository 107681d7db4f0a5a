"""A study's folder, from which it resumes.

Format 3 is `study.json`, which holds `format`, the study's `settings`, its `cells`, the replicates
in each cell's `units`, the fingerprints of each cell's `functions` and what they were `traced_by`;
and for every finished unit a file `CELL-START.json`, which maps the name of each sum to its value.
Each file is written whole or not at all. The earlier formats resume as they are: 2 lacks the
setting `tolerance`, and 1 lacks the last two keys too.
"""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxconsensus._measurements.names import without_addresses
from jaxconsensus._output.atomic import write_atomically
from jaxconsensus._runtime.keys import tracer
from jaxconsensus._studies.cell import Cell

FORMAT = 3
_READABLE = range(1, FORMAT + 1)


class Folder:
    """Opens a folder for one study, and refuses one that holds anything else.

    Attributes:
        cells: The study's cells, with the units in which the folder was begun.
    """

    def __init__(
        self, path: str | os.PathLike[str], settings: dict[str, Any], cells: list[Cell]
    ) -> None:
        self.path, self.cells = Path(path), cells
        wanted = {
            "format": FORMAT,
            "settings": settings,
            "cells": [cell.identity for cell in cells],
            "units": [cell.unit for cell in cells],
            "functions": [cell.functions() for cell in cells],
            "traced_by": tracer(),
        }
        manifest = self.path / "study.json"
        if not manifest.exists():
            self.path.mkdir(parents=True, exist_ok=True)
            if any(not entry.name.startswith(".") for entry in self.path.iterdir()):
                raise ValueError(f"{self.path} holds other files: give the study an empty folder")
            write_atomically(manifest, json.dumps(wanted, indent=1).encode())
        stored = self._checked(manifest, json.loads(json.dumps(wanted)))
        self.cells = [cell._replace(unit=u) for cell, u in zip(cells, stored["units"], strict=True)]
        if stored.get("traced_by") != tracer():
            for index, cell in enumerate(self.cells):
                if cell.functions()["method"] and not self._gives_stored_sums(index):
                    raise self._refusal(f"its method {cell.keys['method']} gave other answers")

    def _refusal(self, difference: str) -> ValueError:
        return ValueError(f"{self.path} holds another study ({difference}): use a new folder")

    def _checked(self, manifest: Path, wanted: dict[str, Any]) -> dict[str, Any]:
        try:
            stored = json.loads(manifest.read_bytes())
            version = stored["format"]
            difference = _difference(stored, wanted) if version in _READABLE else None
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{manifest} is damaged, or is not a study's") from None
        if version not in _READABLE:
            raise ValueError(
                f"{manifest} has format {version}, and this release reads up to {FORMAT}: upgrade"
            )
        if difference:
            raise self._refusal(difference)
        return stored

    def _gives_stored_sums(self, index: int) -> bool:
        """Where fingerprints cannot be compared, one finished unit is run again."""
        cell = self.cells[index]
        starts = (s for s in range(0, cell.replicates, cell.unit) if self.load(index, s))
        if (start := next(starts, None)) is None:
            return True
        then, now = (
            dict(zip(cell.names_of_sums, sums or (), strict=True))
            for sums in (
                self.load(index, start),
                cell.sums(start, min(start + cell.unit, cell.replicates)),
            )
        )
        tolerance = 1e-5 if cell.own.job.precision == "double" else 1e-3
        tolerance += 4 * (cell.own.tolerance or 0)
        if any(each.sampled for each in cell.contenders):  # Rounding sends chains elsewhere.
            tolerance = 0.2
        # A later release may finish a fit that an earlier one could not.
        tolerance += 10 * max(then["failed"] - now["failed"], 0) / now["replicates"]
        compared = [name for name in ("error2", "width", "base") if name in now]
        return all(np.isclose(then[k], now[k], rtol=tolerance, atol=0) for k in compared)

    def load(self, cell: int, start: int) -> list[float] | None:
        """A finished unit's sums. None if it is missing or damaged, and so must be run."""
        try:
            stored = json.loads((self.path / f"{cell}-{start}.json").read_bytes())
            return [float(stored[name]) for name in self.cells[cell].names_of_sums]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def save(self, cell: int, start: int, sums: list[float]) -> None:
        content = json.dumps(dict(zip(self.cells[cell].names_of_sums, sums, strict=True)))
        write_atomically(self.path / f"{cell}-{start}.json", content.encode())


def _difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    settings = {"tolerance": None} | stored["settings"]
    for name, value in wanted["settings"].items():
        if settings[name] != value:
            return f"its {name} is {settings[name]}, not {value}"
    keys = [
        [
            cell | {"fingerprint": None, "method": without_addresses(cell["method"])}
            for cell in cells
        ]
        for cells in (stored["cells"], wanted["cells"])
    ]
    if keys[0] != keys[1]:
        return "its scenarios, grid, methods or reference differ"
    for old, new in zip(stored["cells"], wanted["cells"], strict=True):
        if not np.allclose(old["fingerprint"], new["fingerprint"], rtol=1e-10, atol=0):
            return f"its scenario {new['scenario']!r} drew other data"
    if stored["format"] == 1:
        return None
    comparable = stored["traced_by"] == wanted["traced_by"]
    for old, new, cell in zip(stored["functions"], wanted["functions"], keys[1], strict=True):
        for part in ("scenario", "method"):
            if len(old[part]) != len(new[part]) or (comparable and old[part] != new[part]):
                return f"its {part} {cell[part]!r} was another function, or read other numbers"
    return None
