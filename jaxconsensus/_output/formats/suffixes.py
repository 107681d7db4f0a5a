"""A file's suffix chooses its format."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from jaxconsensus._messages.remedies import argument
from jaxconsensus._output.atomic import write_atomically
from jaxconsensus._output.description import Description
from jaxconsensus._output.formats import delimited, json_text, latex, markdown, page, workbook

Format = Literal["xlsx", "tex", "md", "html", "json", "csv", "tsv"]

_FORMATS: dict[str, Format] = {
    **{"xlsx": "xlsx", "tex": "tex", "latex": "tex", "md": "md", "markdown": "md"},
    **{"html": "html", "htm": "html", "json": "json", "csv": "csv", "tsv": "tsv"},
}
#: What to do instead, and the suffixes that need it.
_REFUSED = {
    "save as .tex and run pdflatex on it, or as .html and print that from a browser": "pdf ps dvi",
    "save as .html, which a word processor opens, or as .xlsx to copy the tables": (
        "docx doc docm odt rtf pages pptx ppt odp epub"
    ),
    "save as .xlsx, which every spreadsheet program opens": "xls xlsm xlsb ods fods numbers",
    "save as .html, which has the figures, or draw a plot and save that": (
        "png svg jpg jpeg gif tif tiff eps webp bmp"
    ),
    "save as .md or .tex, which pandoc converts": "rst adoc org typ ipynb xhtml mhtml",
    "save as .json or .csv, and convert that": (
        "xml yaml yml toml jsonl ndjson parquet feather arrow h5 hdf5 nc npy npz mat pkl pickle "
        "rds rdata sav dta sqlite db"
    ),
    "save under another suffix, and compress that": "zip gz bz2 xz zst tar tgz 7z",
}


def format_of(path: str | os.PathLike[str], usual: Format, *, excel: bool = False) -> Format:
    """`usual` is for a name that suggests none."""
    suffix = Path(path).suffix[1:].lower()
    for remedy, suffixes in _REFUSED.items():
        if suffix in suffixes.split():
            raise ValueError(
                f"cannot write {os.fspath(path)}, as .{suffix} is not among our formats: {remedy}"
            )
    found = _FORMATS.get(suffix, usual)
    if excel and found not in ("csv", "tsv"):
        raise ValueError(f"{argument('excel', True)} is for a CSV file, and this one is {found}")
    return found


def write(
    answer: Description, path: str | os.PathLike[str], usual: Format = "csv", *, excel: bool = False
) -> None:
    chosen = format_of(path, usual, excel=excel)
    if chosen == "xlsx":
        write_atomically(path, workbook.content(answer))
    else:
        write_atomically(path, map(str.encode, _pieces(answer, chosen, excel)))


def _pieces(answer: Description, chosen: Format, excel: bool) -> Iterator[str]:
    if chosen in ("csv", "tsv"):
        return delimited.lines(answer._main_table(), "," if chosen == "csv" else "\t", excel=excel)
    renderers = {"tex": latex, "md": markdown, "html": page, "json": json_text}
    return renderers[chosen].pieces(answer)
