"""Every answer is a document: it describes itself once, and is written in any format from that."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jaxconsensus._output.description import About, Block, Description, Grid
from jaxconsensus._output.formats import page, text
from jaxconsensus._output.formats.suffixes import write
from jaxconsensus._output.records import jsonable, record_of


class Document(Description):
    """The base of every answer."""

    def save(self, path: str | os.PathLike[str], *, excel: bool = False) -> None:
        """Write this answer in the format that the file's suffix names.

        Args:
            path: It ends in ".xlsx", ".tex", ".md", ".html" or ".json" for the whole answer, or in
                ".csv" or ".tsv" for its main table. A name of no known format gets CSV. If anything
                fails, a file that was there stays as it was.
            excel: Whether to write CSV as Excel needs it: with a byte-order mark, and with an empty
                cell for a missing number.

        Raises:
            ValueError: For a format that is not written, such as ".pdf". It says what to do.

        Example:
            >>> import pathlib, tempfile
            >>> import jaxconsensus as jc
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = pathlib.Path(folder, "mean.md")
            ...     jc.fit(["10.0(3)", "10.4(3)"], "weighted_mean").save(path)
            ...     "10.20(21)" in path.read_text("utf-8")
            True
        """
        write(self, path, excel=excel)

    def to_dict(self) -> dict[str, Any]:
        """This answer as plain values, ready for JSON.

        Returns:
            Its numbers and notes by name, with a table as a list of rows. An infinite or missing
            number is None. Draws and posteriors are left out. `about` has the method, its options,
            the unit, and the versions of this library and of these keys.

        Example:
            >>> import jaxconsensus as jc
            >>> found = jc.fit(["10.0(3)", "10.4(3)"], "weighted_mean").to_dict()
            >>> found["concise"], found["about"]["method"]
            ('10.20(21)', 'weighted_mean')
        """
        return jsonable(record_of(self))

    def __str__(self) -> str:
        return text.of_blocks(self._brief())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return page.for_a_notebook(self)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Composed(Document):
    """An answer with more around it, as in a report. A part that is not given is the answer's."""

    answer: Description
    title: str | None = None
    about: About | None = None
    brief: Sequence[Block] | None = None
    whole: Iterable[Block] | None = None
    record: Mapping[str, Any] | None = None
    main_table: Grid | None = None

    def _title(self) -> str:
        return self.answer._title() if self.title is None else self.title

    def _about(self) -> About:
        return self.about or self.answer._about()

    def _brief(self) -> Sequence[Block]:
        return self.brief or self.answer._brief()

    def _whole(self) -> Iterable[Block]:
        return self.whole or self.answer._whole()

    def _record(self) -> Mapping[str, Any]:
        return self.record or self.answer._record()

    def _main_table(self) -> Grid:
        return self.main_table or self.answer._main_table()
