"""The page for several measurands: a summary, and then a section for each."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from types import TracebackType

from jaxconsensus._report.rendering import template
from jaxconsensus._report.section import Summary


class Sections:
    """The finished sections. They wait in a temporary file, so that memory does not grow."""

    def __enter__(self) -> "Sections":
        self._file = tempfile.TemporaryFile()
        self._lengths: list[int] = []
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self._file.close()

    def add(self, html: str) -> None:
        self._lengths.append(self._file.write(html.encode()))

    def __iter__(self) -> Iterator[str]:
        self._file.seek(0)
        return (self._file.read(length).decode() for length in self._lengths)


def measurands_page(
    title: str,
    summaries: Mapping[str, Summary],
    sections: Sections,
    failed: Mapping[str, str],
    notes: Sequence[str],
) -> Iterator[str]:
    """The page, in pieces."""
    laboratories: dict[str, tuple[int, list[str]]] = {}
    for name, summary in summaries.items():
        for label, stands_out in summary.stands_out.items():
            count, names = laboratories.get(label, (0, []))
            laboratories[label] = count + 1, [*names, name] if stands_out else names
    recur = any(count > 1 for count, _ in laboratories.values())
    return template("measurands.html").generate(
        title=title,
        summaries=summaries,
        failed=failed,
        laboratories=laboratories if recur else None,
        notes=notes,
        sections=zip(summaries, sections, strict=True),
    )
