"""The page for a comparison of artefacts."""

import functools

import jaxconsensus.plots as plots
from jaxconsensus._adjustment.linkage import Linkage
from jaxconsensus._report.rendering import (
    as_keywords,
    bilateral_rows,
    digest,
    image,
    template,
    versions,
)

_ROWS = 10  # A plot over time is as tall as one with so many rows.


def linkage_page(linkage: Linkage, title: str) -> str:
    circulation, findings = linkage._circulation, list(linkage._findings())
    histories = []
    for row in linkage.artefacts.rows():
        draw = functools.partial(plots.artefacts, artefact=row["artefact"])
        date = f" at {row['date']}" if row["date"] else ""
        caption = f"{row['artefact']}, measured from {row['concise']}{date}."
        histories.append((caption, image(draw, linkage, _ROWS)))
    times = circulation.dates and circulation.dates.times
    return template("linkage.html").render(
        title=title,
        linkage=linkage,
        findings=findings,
        has_cautions=any(alarms for _, alarms in findings),
        has_dates=circulation.dates is not None,
        histories=histories,
        equivalence=image(plots.equivalence, linkage, len(linkage.unilateral["label"])),
        bilateral=bilateral_rows(linkage),
        call=as_keywords(linkage._settings),
        versions=versions(),
        digest=digest(linkage.data, circulation.laboratory, circulation.artefact, times),
    )
