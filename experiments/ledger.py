"""Published figures beside computed ones, and a folder for a paper's tables and plots."""

import sys
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

import jaxconsensus as jc


class Ledger:
    def __init__(self, paper: str) -> None:
        self.folder = Path(__file__).parent / "output" / paper
        self.folder.mkdir(parents=True, exist_ok=True)
        self.rows: list[tuple[str, str, str, str]] = []
        print(f"{'':36}{'published':46}computed")

    def check(
        self,
        what: str,
        published: str,
        computed: Any,
        *,
        slack: Any = 0.0,
        instead: str | None = None,
        because: str = "",
    ) -> None:
        """The numbers must round to the published ones, give or take `slack`.

        A documented difference names the figures that they must round to `instead`.
        """
        figures = [Decimal(text) for text in (instead or published).split()]
        places = np.array([int(figure.as_tuple().exponent) for figure in figures])
        numbers = np.ravel(computed).astype(float)
        good = np.all(np.abs(numbers - np.array(figures, float)) <= 0.5001 * 10.0**places + slack)
        shown = " ".join(
            f"{x:.{max(-place, 0)}f}" for x, place in zip(numbers, places, strict=True)
        )
        verdict = "MISMATCH" if not good else f"differs: {because}" if instead else "ok"
        self.rows.append((what, published, shown, verdict))
        print(f"{what:35} {published:45} {shown:45} {verdict}", flush=True)

    def table(self, name: str, table: jc.Table) -> None:
        table.to_csv(self.folder / f"{name}.csv")

    def figure(self, name: str, ax: Any) -> None:
        ax.figure.savefig(self.folder / f"{name}.png", dpi=130)

    def close(self) -> None:
        names, columns = (
            ("figure", "published", "computed", "verdict"),
            zip(*self.rows, strict=True),
        )
        self.table("ledger", jc.Table(dict(zip(names, columns, strict=True))))
        print(f"Tables and plots are in {self.folder}.")
        sys.exit(any(row[-1] == "MISMATCH" for row in self.rows))
