"""A study's folder, from which it resumes.

Format 1 is `study.json`, which holds `format`, the study's `settings`, its `cells` and the
replicates in each cell's `units`; and for every finished unit a file `CELL-START.json`, which maps
the name of each sum to its value. Each file is written whole or not at all.
"""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxconsensus._output.atomic import write_atomically
from jaxconsensus._studies.cell import Cell
from jaxconsensus._studies.kernel import SUMS

FORMAT = 1


class Folder:
    """Opens a folder for one study, and refuses one that holds anything else."""

    def __init__(
        self, path: str | os.PathLike[str], settings: dict[str, Any], cells: list[Cell]
    ) -> None:
        self.path = Path(path)
        wanted = {
            "format": FORMAT,
            "settings": settings,
            "cells": [cell.identity for cell in cells],
            "units": [cell.unit for cell in cells],
        }
        manifest = self.path / "study.json"
        if not manifest.exists():
            self.path.mkdir(parents=True, exist_ok=True)
            if any(not entry.name.startswith(".") for entry in self.path.iterdir()):
                raise ValueError(f"{self.path} holds other files: give the study an empty folder")
            write_atomically(manifest, json.dumps(wanted, indent=1).encode())
        self.units: list[int] = self._checked(manifest, json.loads(json.dumps(wanted)))["units"]

    def _checked(self, manifest: Path, wanted: dict[str, Any]) -> dict[str, Any]:
        try:
            stored = json.loads(manifest.read_bytes())
            version = stored["format"]
            difference = _difference(stored, wanted) if version == FORMAT else None
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{manifest} is damaged, or is not a study's") from None
        if version != FORMAT:
            raise ValueError(
                f"{manifest} has format {version}, and this release reads {FORMAT}: upgrade"
            )
        if difference:
            raise ValueError(f"{self.path} holds another study ({difference}): use a new folder")
        return stored

    def load(self, cell: int, start: int) -> list[float] | None:
        """A finished unit's sums. None if it is missing or damaged, and so must be run."""
        try:
            stored = json.loads((self.path / f"{cell}-{start}.json").read_bytes())
            return [float(stored[name]) for name in SUMS]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def save(self, cell: int, start: int, sums: list[float]) -> None:
        content = json.dumps(dict(zip(SUMS, sums, strict=True)))
        write_atomically(self.path / f"{cell}-{start}.json", content.encode())


def _difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    for name, value in wanted["settings"].items():
        if stored["settings"][name] != value:
            return f"its {name} is {stored['settings'][name]}, not {value}"
    keys = [
        [{**cell, "fingerprint": None} for cell in study["cells"]] for study in (stored, wanted)
    ]
    if keys[0] != keys[1]:
        return "its scenarios, grid or methods differ"
    for old, new in zip(stored["cells"], wanted["cells"], strict=True):
        if not np.allclose(old["fingerprint"], new["fingerprint"], rtol=1e-10, atol=0):
            return f"its scenario {new['scenario']!r} drew other data"
    return None
