"""The table of segment types."""

from typing import Protocol

from ckstream.arrays import Floats
from ckstream.ck import pieces, type1, type2, type3
from ckstream.compiled import compiled
from ckstream.formats.daf import Words
from ckstream.rotations.single import IDENTITY, Quaternion, Vector


class SegmentType(Protocol):
    def check(self, words: Words | Floats, has_av: bool) -> None:
        """Raise if the counts at the end disagree with the size. It reads only the end."""

    def prepare(self, words: Floats, has_av: bool) -> Floats:
        """Pack checked, finite words as pieces; raise if `answer` could not safely take them."""


TYPES: dict[int, SegmentType] = {1: type1, 2: type2, 3: type3}


@compiled
def answer(
    kind: int, packed: Floats, ticks: float, tol: float, hint: int
) -> tuple[int, float, Quaternion, Vector]:
    """The piece used, the time answered for (NaN if none), the attitude and its rate."""
    starts, stops, payload = pieces.unpack(packed)
    piece, clkout = pieces.locate(starts, stops, ticks, tol, hint)
    if clkout != clkout:
        quaternion, av = IDENTITY, (0.0, 0.0, 0.0)
    elif kind == 1:
        quaternion, av = type1.evaluate(payload, piece)
    elif kind == 2:
        quaternion, av = type2.evaluate(payload, piece, clkout - starts[piece])
    else:
        start = starts[piece]
        quaternion, av = type3.evaluate(payload, piece, clkout - start, stops[piece] - start)
    return piece, clkout, quaternion, av
