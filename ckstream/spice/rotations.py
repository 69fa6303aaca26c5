"""Rotations one at a time. Quaternions are scalar first, unless a name says otherwise."""

import numpy as np
from numpy.typing import ArrayLike

from ckstream.arrays import Floats, as_floats
from ckstream.errors import CkstreamError
from ckstream.rotations import batch, styles
from ckstream.rotations.single import IDENTITY
from ckstream.spice.errors import spicey

_SLACK = 0.1  # how far from orthonormal SPICE lets a rotation be


@spicey
def q2m(q: ArrayLike) -> Floats:
    """The quaternion need not be of unit length. As in SPICE, zero gives the identity."""
    q = _shaped(q, 4)
    return batch.to_matrix(batch.normalised(q if q.any() else np.array([IDENTITY])))[0]  # type: ignore[no-any-return]


@spicey
def m2q(r: ArrayLike) -> Floats:
    """Its scalar part is not negative."""
    matrix = _shaped(r, 3, 3)
    lengths = np.linalg.norm(matrix[0], axis=0)
    if not (
        np.all(abs(lengths - 1) <= _SLACK) and abs(np.linalg.det(matrix[0] / lengths) - 1) <= _SLACK
    ):
        raise CkstreamError("the matrix is not a rotation", "SPICE(NOTAROTATION)")
    return batch.from_matrix(matrix)[0]  # type: ignore[no-any-return]


@spicey
def qxq(q1: ArrayLike, q2: ArrayLike) -> Floats:
    still = np.zeros((1, 3))
    return batch.compose(_shaped(q1, 4), still, _shaped(q2, 4), still)[0][0]  # type: ignore[no-any-return]


@spicey
def axisar(axis: ArrayLike, angle: float) -> Floats:
    """The matrix that turns vectors by `angle` radians about `axis`."""
    axis = _shaped(axis, 3)[0]
    direction = axis / (np.linalg.norm(axis) or 1)
    return q2m([np.cos(angle / 2), *(direction * np.sin(angle / 2))])


@spicey
def raxisa(matrix: ArrayLike) -> tuple[Floats, float]:
    """The unit axis, and the angle from 0 to pi, by which a matrix turns vectors."""
    q = m2q(matrix)
    if sine := np.linalg.norm(q[1:]):
        return q[1:] / sine, float(2 * np.arctan2(sine, q[0]))
    return np.array([0.0, 0.0, 1.0]), 0.0


@spicey
def rav2xf(rot: ArrayLike, av: ArrayLike) -> Floats:
    """The state transform for a matrix from the reference, and a rate in the reference."""
    matrix = _shaped(rot, 3, 3)[0]
    return np.block([[matrix, np.zeros((3, 3))], [np.cross(_shaped(av, 3), matrix), matrix]])


@spicey
def xf2rav(xform: ArrayLike) -> tuple[Floats, Floats]:
    matrix, av = batch.from_state_transform(_shaped(xform, 6, 6))
    return matrix[0], av[0]


@spicey
def invstm(mat: ArrayLike) -> Floats:
    blocks = _shaped(mat, 6, 6).reshape(2, 3, 2, 3)
    if not np.all(abs(np.linalg.norm(blocks[0, :, 0], axis=0) - 1) <= _SLACK):
        raise CkstreamError("the matrix is not a state transform", "SPICE(NOTAROTATION)")
    return blocks.transpose(0, 3, 2, 1).reshape(6, 6)


@spicey
def mtxv(m1: ArrayLike, vin: ArrayLike) -> Floats:
    """The transpose of a matrix, times a vector."""
    return _shaped(vin, 3)[0] @ _shaped(m1, 3, 3)[0]  # type: ignore[no-any-return]


def from_engineering(q: ArrayLike) -> Floats:
    """SPICE's (q3, -q0, -q1, -q2) for the engineering (q0, q1, q2, q3). Rows may be many."""
    return styles.to_spice(as_floats(q), "engineering")


def to_engineering(q: ArrayLike) -> Floats:
    return styles.from_spice(as_floats(q), "engineering")


def _shaped(values: ArrayLike, *shape: int) -> Floats:
    """As a batch of one."""
    if (array := as_floats(values)).size != np.prod(shape):
        raise CkstreamError(f"an array has shape {array.shape}, and must have {shape}")
    return array.reshape(1, *shape)
