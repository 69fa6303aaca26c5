"""The CCSDS time codes CUC and CDS, as numbers. What they count from is the caller's business."""

from typing import NamedTuple

from ckstream.errors import CkstreamError


class Widths(NamedTuple):
    """In bytes. CUC has coarse and fine time; CDS has days, milliseconds and what is finer."""

    preamble: int
    first: int
    last: int


def cuc_widths(p_field: bytes) -> Widths:
    if len(p_field) < 2 or (p_field[0] >> 4) & 7 not in (1, 2):
        raise CkstreamError("its P-field is not a CUC's; check offset and p_field")
    first, second = p_field[0], p_field[1] if p_field[0] & 0x80 else 0
    coarse, fine = (first >> 2 & 3) + 1 + (second >> 5 & 3), (first & 3) + (second >> 2 & 7)
    return Widths(1 + (first >> 7), coarse, fine)


def cds_widths(p_field: bytes) -> Widths:
    if not p_field or p_field[0] >> 4 != 4 or p_field[0] & 3 == 3:
        raise CkstreamError("its P-field is not a CDS's; check offset and p_field")
    return Widths(1, 3 if p_field[0] & 4 else 2, 2 * (p_field[0] & 3))


def read_cuc(code: bytes, widths: Widths, fine_scale: int | None) -> tuple[int, float]:
    """The coarse count, and the fraction of one. `fine_scale` fine counts make a coarse one."""
    coarse, fine = _fields(code, widths.preamble, widths.first, widths.last)
    if fine >= (scale := fine_scale or 256**widths.last):
        raise CkstreamError(f"its fine time is {fine}, and fine_scale is {scale}; check that")
    return coarse, fine / scale


def read_cds(code: bytes, widths: Widths) -> tuple[int, float]:
    """The day, and the seconds into it."""
    day, milliseconds, finer = _fields(code, widths.preamble, widths.first, 4, widths.last)
    scale = {0: 1, 2: 10**3, 4: 10**9}[widths.last]
    if finer >= scale or milliseconds >= 86_401_000:
        raise CkstreamError("its time of day is out of range; check offset and the widths")
    return day, (milliseconds * scale + finer) / (1000 * scale)


def _fields(code: bytes, at: int, *widths: int) -> list[int]:
    if len(code) < at + sum(widths):
        raise CkstreamError("it ends before its time code does; check offset and the widths")
    return [int.from_bytes(code[at : (at := at + width)]) for width in widths]
