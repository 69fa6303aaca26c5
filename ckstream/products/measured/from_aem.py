"""An AEM's attitude. The message states its own conventions."""

import logging
import re
from dataclasses import replace

import numpy as np

from ckstream.arrays import Floats
from ckstream.errors import CkstreamError, located
from ckstream.formats.aem import Block, parse_aem
from ckstream.formats.cells import Spelling
from ckstream.frames import catalog
from ckstream.pool import KernelPool
from ckstream.products.measured.series import Series, from_body_rates, from_euler_angles
from ckstream.products.timestamps import Timestamps
from ckstream.rotations import batch, styles
from ckstream.time.utc import parse_utc

log = logging.getLogger(__name__)

_WIDTHS = {
    **{"QUATERNION": 4, "QUATERNION/DERIVATIVE": 8, "QUATERNION/ANGVEL": 7, "QUATERNION/RATE": 7},
    **{"EULER_ANGLE": 3, "EULER_ANGLE/DERIVATIVE": 6, "EULER_ANGLE/ANGVEL": 6},
    **{"EULER_ANGLE/RATE": 6, "SPIN": 4, "SPIN/NUTATION": 7, "SPIN/NUTATION_MOM": 7},
}
# SPICE's J2000 is the ICRF, and SPICE does not tell that from the mean equator of 2000.
_SPICE_NAMES = {
    **dict.fromkeys(("EME2000", "ICRF", "ICRF2", "ICRF3", "GCRF"), "J2000"),
    **dict.fromkeys(("ITRF-93", "ITRF1993"), "ITRF93"),
}
_ON_BOARD = re.compile(
    r"(SC_BODY|INSTRUMENT|STARTRACKER|ACC|ACTUATOR|AST|[CD]SS|ESA|GYRO|IMU|MTA|RW|SA|SENSOR|TAM)"
    r"(_\w*)?"
)


def read_aem(text: str, pool: KernelPool, instrument: int, reference: str | None) -> list[Series]:
    """A series for each segment, since the standard forbids interpolating between two."""
    series, bodies = [], set()
    for block in parse_aem(text):
        with located(f"the segment at line {block.line}"):
            body, part = _read_block(block, pool, instrument, reference)
        bodies.add(body)
        series.append(part)
    if len(bodies) > 1:
        raise CkstreamError(
            f"its segments are about {' and '.join(sorted(bodies))}; split it, one file for each"
        )
    return series


def _read_block(
    block: Block, pool: KernelPool, instrument: int, reference: str | None
) -> tuple[str, Series]:
    is_first = block.choice("CCSDS_AEM_VERS", "1.0", "2.0") == "1.0"
    kind = block.choice("ATTITUDE_TYPE", *_WIDTHS)
    system = block.choice("TIME_SYSTEM", "UTC", "TAI", "TT", "TDB", "GPS", "SCLK")
    block = _usable_part(block, system, pool)
    for line, row in zip(block.lines, block.rows, strict=True):
        if len(row) != 1 + _WIDTHS[kind]:
            raise CkstreamError(f"line {line} must have an epoch and {_WIDTHS[kind]} numbers")
    epochs, *columns = zip(*block.rows, strict=True) if block.rows else [()] * (1 + _WIDTHS[kind])
    values, faults = Spelling("point").numbers(columns, block.lines)
    if faults:
        raise CkstreamError(faults[min(faults)])
    start, end = block.choice("REF_FRAME_A"), block.choice("REF_FRAME_B")
    if is_first and block.choice("ATTITUDE_DIR", "A2B", "B2A") == "B2A":
        start, end = end, start
    scalar_first = is_first and kind.startswith("Q")
    scalar_first = scalar_first and block.choice("QUATERNION_TYPE", "FIRST", "LAST") == "FIRST"
    quaternion, av = _motion(block, kind, values, scalar_first)
    backwards, name = _find_reference(start, end, pool, instrument, reference)
    if backwards:
        quaternion, av = batch.invert(quaternion, av)
    if kind.endswith(("/ANGVEL", "QUATERNION/RATE")):
        av = np.radians(values[:, -3:])
        # Version 2 gives the rate of B relative to A, and version 1 that of the spacecraft.
        av *= -1 if backwards and not is_first else 1
        if _rate_frame(block, is_first) == (start if backwards else end):
            av = from_body_rates(quaternion, av)
    if system == "SCLK":
        times = Timestamps("sclk", list(epochs))
    else:
        times = Timestamps("utc", [f"{epoch.removesuffix('Z')} {system}" for epoch in epochs])
    has_rates = kind == "SPIN" or "/" in kind
    series = Series(
        np.array(block.lines, int),
        times,
        quaternion,
        av if has_rates else None,
        name,
        kind.startswith("SPIN/"),
    )
    return f"{block.keywords.get('OBJECT_NAME', '')} {start if backwards else end}", series


def _usable_part(block: Block, system: str, pool: KernelPool) -> Block:
    """The rows outside it are there only to help an interpolation."""
    bounds = [block.keywords.get(f"USEABLE_{end}_TIME") for end in ("START", "STOP")]
    if not any(bounds) or not block.rows or system == "SCLK":
        return block
    epochs = [row[0] for row in block.rows]
    texts = [bounds[0] or min(epochs), bounds[1] or max(epochs), *epochs]
    et = parse_utc([f"{text.removesuffix('Z')} {system}" for text in texts], pool.clocks.leap)
    rows = np.flatnonzero((et[0] <= et[2:]) & (et[2:] <= et[1]))
    return replace(block, lines=[block.lines[n] for n in rows], rows=[block.rows[n] for n in rows])


def _motion(block: Block, kind: str, values: Floats, scalar_first: bool) -> batch.Motion:
    """From the frame at the start to that at the end. A stated angular velocity is not read."""
    if kind.startswith("EULER"):
        angles, rates = np.radians(values[:, :3]), np.radians(values[:, -3:])
        return from_euler_angles(block.choice("EULER_ROT_SEQ"), angles, rates)
    if kind.startswith("SPIN"):
        angles = np.radians(values[:, :3] * [1, -1, 1] + [90, 90, 0])
        return from_euler_angles("ZXZ", angles, np.radians(values[:, 3:4] * [0, 0, 1]))
    order = [1, 2, 3, 0] if scalar_first else [0, 1, 2, 3]
    raw, change = (styles.to_spice(v[:, order], "engineering") for v in (values, values[:, -4:]))
    with np.errstate(all="ignore"):
        return batch.normalised(raw), batch.av_from_derivative(raw, change)


def _rate_frame(block: Block, is_first: bool) -> str:
    frames = {key: block.choice(key) for key in ("REF_FRAME_A", "REF_FRAME_B")}
    name = block.choice("RATE_FRAME" if is_first else "ANGVEL_FRAME", *frames, *frames.values())
    return frames.get(name, name)


def _find_reference(
    start: str, end: str, pool: KernelPool, instrument: int, given: str | None
) -> tuple[bool, str]:
    """Whether the reference is the frame at the end, and its name in SPICE."""
    names = [name if pool.catalog.id_of(name) else _SPICE_NAMES.get(name) for name in (start, end)]
    frames = [pool.catalog.named(name) if name else None for name in names]
    on_board = [
        (frame.kind, frame.class_id) == (catalog.CK, instrument)
        if frame
        else bool(_ON_BOARD.fullmatch(name))
        for frame, name in zip(frames, (start, end), strict=True)
    ]
    given = given and pool.catalog.named(given).name
    known = [
        frame.name if frame and not own else None
        for frame, own in zip(frames, on_board, strict=True)
    ]
    backwards = (on_board[0] and not on_board[1]) or bool(known[1] and not known[0])
    if given and given in known:
        backwards = known[0] != given
    stated = end if backwards else start
    if body := known[not backwards]:
        log.warning(
            "it gives the attitude of %s, which is not the frame of ID %d", body, instrument
        )
    if given and known[backwards] not in (None, given):
        raise CkstreamError(f"it is relative to {stated}, not to {given}; leave out --reference")
    if not (name := given or known[backwards]):
        raise CkstreamError(
            f"SPICE has no frame {stated}; give --reference, with a frame that is the same"
        )
    return backwards, name
