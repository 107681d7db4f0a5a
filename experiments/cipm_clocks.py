"""The CIPM's 2021 adjustment of 14 clock frequencies, from 105 inputs and 483 correlations.

Name a folder that holds `cctf2021_inputs.csv` (id, numerator, denominator, value, u) and
`cctf2021_correlations.csv` (id1, id2, r). The data are those of INRIM/GaussMarkovSRS on GitHub.
A second argument is a choice of `dark`, such as subset_average.
"""

import csv
import sys
from pathlib import Path
from typing import Any

import numpy as np

import jaxconsensus as jc

CAESIUM, LEFT_OUT = "133Cs", "51"  # The BIPM leaves that input out.


def adjust_clocks(folder: Path, dark: Any = None, *left_out: str) -> jc.Adjustment:
    """Each input is the ratio of two frequencies. Caesium's is 1, so the others are in hertz."""
    with open(folder / "cctf2021_inputs.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    columns = {name: [row[name] for row in rows] for name in ("id", "value", "u")}
    data = jc.read(
        columns,
        columns={"label": "id"},
        correlations=folder / "cctf2021_correlations.csv",
        exclude=[LEFT_OUT, *left_out],
    )
    start = {row["numerator"]: row["value"] for row in rows if row["denominator"] == CAESIUM}
    start[CAESIUM] = "1"
    names = list(start)
    above, below = (
        np.array([names.index(row[side]) for row in rows]) for side in ("numerator", "denominator")
    )
    return jc.adjust(
        data,
        lambda frequencies: frequencies[above] / frequencies[below],
        dark,
        names=names,
        start=list(start.values()),
        restraints=([int(name == CAESIUM) for name in names], 1),
    )


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    try:
        print(adjust_clocks(Path(sys.argv[1]), *sys.argv[2:]))
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
