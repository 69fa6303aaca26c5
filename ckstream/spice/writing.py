"""Writing CK segments. Each is checked whole, and is in the file when its call returns."""

from pathlib import Path

from numpy.typing import ArrayLike

from ckstream.arrays import Floats, as_floats
from ckstream.ck.segment import SUMMARY_SHAPE
from ckstream.ck.type2 import Intervals
from ckstream.ck.writer import encode_ck, instance_segment, type2_segment
from ckstream.errors import CkstreamError, located
from ckstream.formats.daf import Array
from ckstream.formats.daf_writer import append_arrays
from ckstream.pool.kernel_pool import PathLike
from ckstream.spice.errors import spicey
from ckstream.spice.files import dafcls, dafopw, opened
from ckstream.spice.loading import pool


@spicey
def ckopn(filename: PathLike, ifname: str, ncomch: int) -> int:
    """Create a CK. `ncomch` reserves nothing: NAIF's tools make room when they add comments."""
    try:
        with Path(filename).open("xb") as file:
            file.write(encode_ck(ifname, (), ()))
    except OSError as error:
        raise CkstreamError(
            f"cannot create {filename}: {error.strerror}", "SPICE(FILEOPENFAIL)"
        ) from None
    return dafopw(filename)


@spicey
def ckcls(handle: int) -> None:
    with opened(handle) as file:
        if file.writable and not file.daf.arrays:
            raise CkstreamError(
                f"{file.path} has no segment yet; write one", "SPICE(NOSEGMENTSFOUND)"
            )
        dafcls(handle)


@spicey
def ckw01(
    handle: int, begtim: float, endtim: float, inst: int, ref: str, avflag: bool, segid: str,
    nrec: int, sclkdp: ArrayLike, quats: ArrayLike, avvs: ArrayLike,
) -> None:  # fmt: skip
    """Type 1: discrete instances."""
    data = _first(nrec, sclkdp), _first(nrec, quats, 4), _first(nrec, avvs, 3) if avflag else None
    _add(handle, instance_segment(segid, inst, _frame(ref), *data, None, (begtim, endtim)))


@spicey
def ckw02(
    handle: int, begtim: float, endtim: float, inst: int, ref: str, segid: str, nrec: int,
    start: ArrayLike, stop: ArrayLike, quats: ArrayLike, avvs: ArrayLike, rates: ArrayLike,
) -> None:  # fmt: skip
    """Type 2: intervals of constant rate. `rates` are seconds a tick."""
    columns = (start, 0), (stop, 0), (quats, 4), (avvs, 3), (rates, 0)
    intervals = Intervals(*(_first(nrec, *column) for column in columns))
    _add(handle, type2_segment(segid, inst, _frame(ref), intervals, (begtim, endtim)))


@spicey
def ckw03(
    handle: int, begtim: float, endtim: float, inst: int, ref: str, avflag: bool, segid: str,
    nrec: int, sclkdp: ArrayLike, quats: ArrayLike, avvs: ArrayLike, nints: int, starts: ArrayLike,
) -> None:  # fmt: skip
    """Type 3: instances, interpolated within each interval."""
    data = _first(nrec, sclkdp), _first(nrec, quats, 4), _first(nrec, avvs, 3) if avflag else None
    bounds = begtim, endtim
    _add(handle, instance_segment(segid, inst, _frame(ref), *data, _first(nints, starts), bounds))


def _first(count: int, values: ArrayLike, width: int = 0) -> Floats:
    flat, size = as_floats(values).ravel(), max(count, 0) * (width or 1)
    if len(flat) < size:
        raise CkstreamError(f"an array has {len(flat)} numbers, but {count} records need {size}")
    return flat[:size].reshape(-1, width) if width else flat[:size]


def _frame(name: str) -> int:
    if not name:
        raise CkstreamError("the reference frame's name is empty", "SPICE(EMPTYSTRING)")
    return pool().catalog.id_of(name)


def _add(handle: int, segment: Array) -> None:
    with opened(handle) as file, located(file.path):
        if not file.writable:
            raise CkstreamError("it is open for reading; use dafopw", "SPICE(DAFINVALIDACCESS)")
        if file.form != ("CK", *SUMMARY_SHAPE):
            raise CkstreamError("it is not a CK", "SPICE(INVALIDFILETYPE)")
        file.changed()
        with file.path.open("r+b") as stream:
            append_arrays(stream, [segment])
