"""`eval`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ckstream.cli import options
from ckstream.cli.progress import progress
from ckstream.errors import CkstreamError

if TYPE_CHECKING:
    from ckstream.products.channel import Channel

commands = typer.Typer()


@commands.command("eval")
def evaluate(
    file: options.InputFile = None,
    kernels: options.Kernels = None,
    frame: options.Frame = None,
    instrument: options.Instrument = None,
    reference: options.Reference = None,
    clock: options.ClockId = None,
    tolerance_ticks: Annotated[float | None, typer.Option(help="With --instrument only.")] = None,
    no_av: Annotated[bool, typer.Option("--no-av", help="Attitude alone, without rates.")] = False,
    fields: Annotated[str | None, typer.Option(help="Any of cmat,xform,sclk,utc.")] = None,
    config: Annotated[
        Path | None, typer.Option(help="Take kernels and a channel from a service's file.")
    ] = None,
    channel: options.ChannelName = None,
    time: options.TimeKind = None,
) -> None:
    """Evaluate timestamps as the service would, with no broker, and print a record a line."""
    import msgspec

    from ckstream.products.timestamp_list import read_timestamps
    from ckstream.rotations.batch import make_signs_continuous

    settings = {
        "frame": frame,
        "instrument": instrument,
        "reference": reference,
        "clock": clock,
        "tolerance_ticks": tolerance_ticks,
        "need_av": False if no_av else None,
        "fields": fields and fields.replace(",", " ").split(),
    }
    given = {key: value for key, value in settings.items() if value is not None}
    asked, count = _channel(given, kernels or [], config, channel), 0
    with options.opened(file) as stream, progress("evaluating", prints=True) as advance:
        for timestamps in read_timestamps(stream, time):
            records = asked.evaluate(timestamps)
            make_signs_continuous(records.columns["quaternion"])
            sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(records.as_rows()))
            sys.stdout.buffer.flush()
            advance(count := count + len(records))


def _channel(
    given: dict[str, Any], kernels: list[Path], config_file: Path | None, name: str | None
) -> "Channel":
    """Options override the configuration's channel, and kernels are loaded after its own."""
    from ckstream.formats.toml import convert
    from ckstream.pool import KernelPool
    from ckstream.products.channel import Channel, Query

    if config_file:
        from ckstream.service.config import Config

        config = Config.read(config_file)
        table = config.channels[config.channel_name(name)]
        replaced = ("frame", "instrument") if given.keys() & {"frame", "instrument"} else ()
        given = {k: getattr(table, k) for k in Query.__struct_fields__ if k not in replaced} | given
        kernels = config.kernel_paths() + kernels
    elif name or not kernels:
        raise CkstreamError("name the kernels with -k, or a service's file with --config")
    return Channel(convert(given, Query), KernelPool.load(kernels))
