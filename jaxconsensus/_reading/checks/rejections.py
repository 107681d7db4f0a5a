"""A footnote or a comment may say that a result was excluded or withdrawn."""

import re

import numpy as np

from jaxconsensus._reading.checks.sample import Sample
from jaxconsensus._reading.messages import ask, quoted
from jaxconsensus._reading.remarks import Remark
from jaxconsensus._reading.table import Table

_MOST_SEARCHED = 50  # remarks, for the labels that they name


def check_rejections(table: Table, sample: Sample) -> None:
    suspects = set(sample.rows[~sample.kept].tolist())
    excluding = [remark for remark in table.remarks if remark.says_excluded]
    for remark in excluding[:_MOST_SEARCHED]:
        meant = table.bearers_of(remark.mark) or _named_in(table, sample.rows, remark)
        for position in sorted(meant & suspects):
            raise _rejection(table, position, remark)
    for column in {*table.leftovers(), table.columns.label} - {None}:
        assert column is not None
        for position, remark in sample.remarks(table, column).items():
            if position in suspects and remark.says_excluded:
                is_a_name = column == table.columns.label and not remark.says(r"[(\[,]")
                if not is_a_name:
                    raise _rejection(table, position, remark._replace(place=table.name(column)))


def _named_in(table: Table, rows: np.ndarray, remark: Remark) -> set[int]:
    labels = {i: table.labels[i] for i in rows.tolist() if table.labels[i] in remark.text}
    return {
        i
        for i, label in labels.items()
        if not label.isdigit() and re.search(rf"(?<![\w-]){re.escape(label)}(?![\w-])", remark.text)
    }


def _rejection(table: Table, position: int, remark: Remark) -> ValueError:
    label, claim = table.labels[position][:60], f"{remark.place} says {quoted(remark.text)}"
    problem = f"{table.place(position)} may be meant to be excluded, as {claim}"
    return ask(problem, f"give --exclude {label!r}, or --keep {label!r}", "exclude= or keep=")
