"""Running the `ckstream` command."""

import io
import sys
from typing import NamedTuple

import pytest

from ckstream.cli.app import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


def run(capture, *arguments, stdin=b""):
    """In this process, through the same function as the installed script."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["ckstream", *map(str, arguments)])
        patch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(stdin))))
        with pytest.raises(SystemExit) as exited:
            main()
    (out, err), code = capture.readouterr(), exited.value.code
    return Result(1, out, f"{err}{code}\n") if isinstance(code, str) else Result(code, out, err)
