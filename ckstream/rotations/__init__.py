"""Quaternion, matrix and state-transform algebra, in SPICE's conventions.

A quaternion is scalar first. Its matrix takes vectors from a reference frame to a body's frame,
and the body's angular velocity is in rad/s, in the reference frame.
"""
