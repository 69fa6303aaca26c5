import pytest

from tests.support import oracle
from tests.support.service import attitude_kernel


@pytest.fixture
def support(basics):
    """The options that load leap seconds, the clock and the frames, which CSPICE has too."""
    oracle.load(*basics)
    return [part for path in basics for part in ("-k", path)]


@pytest.fixture
def flown(tmp_path, basics, support):
    """A CK from 0 to 2,000 s on the clock with a gap from 1,000 to 1,100, loaded in CSPICE."""
    path = attitude_kernel(tmp_path / "flown.bc", gap_s=(1000, 1100))
    oracle.load(*basics, path)
    return path
