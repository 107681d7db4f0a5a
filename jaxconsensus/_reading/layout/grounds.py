"""Why a column has its role."""

import enum


class Ground(enum.Enum):
    """The last three are inferences, which stand only if no other reading of the table fits."""

    USER = "you said so"
    HEADING = "its heading says so"
    POSITION = "inferred from its position"
    NUMBERING = "inferred from its numbering"
    ELIMINATION = "inferred from what was left over"

    @property
    def is_inferred(self) -> bool:
        return self not in (Ground.USER, Ground.HEADING)
