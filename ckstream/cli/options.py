"""Arguments that several commands share, so that they are spelled and explained once."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, BinaryIO, Literal

import typer

from ckstream.errors import located

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The service's TOML file.")]
InputFile = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE]", help="Timestamps, one a line. By default, standard input."),
]
ChannelName = Annotated[
    str | None, typer.Option("--channel", "-c", help="Needed where there are several.")
]
Kernels = Annotated[
    list[Path] | None,
    typer.Option(
        "--kernel", "-k", help="A kernel or meta-kernel. Repeat it, lowest priority first."
    ),
]
Frame = Annotated[str | None, typer.Option(help="The frame whose attitude is wanted.")]
Instrument = Annotated[int | None, typer.Option(help="A CK ID, such as -82000.")]
Reference = Annotated[str | None, typer.Option(help="The reference frame.  [default: J2000]")]
ClockId = Annotated[int | None, typer.Option(help="The clock's ID, where nothing implies it.")]
TimeKind = Annotated[
    Literal["sclk", "ticks", "counts", "et", "utc"] | None,
    typer.Option(
        "--time",
        help="What the times are.  [default: as a header says, or dates or clock strings]",
    ),
]
Start = Annotated[str | None, typer.Option(help="The first time, in UTC.")]
Stop = Annotated[str | None, typer.Option(help="The last time, in UTC.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@contextmanager
def opened(path: Path | None) -> Iterator[BinaryIO]:
    """The file, or standard input for "-" or none."""
    if path is None or str(path) == "-":
        yield sys.stdin.buffer
        return
    with located(path):
        file = path.open("rb")
    with file:
        yield file
