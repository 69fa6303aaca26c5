import pytest

from ckstream import CkstreamError, KernelPool
from ckstream.service.config import Config

LEAST = '[kernels]\nload = ["ck/*.bc"]\n[channels.bus]\nframe = "BUS"\n'


def read(folder, text, encoding="utf-8"):
    (folder / "a.toml").write_bytes(text.encode(encoding))
    return Config.read(folder / "a.toml")


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_defaults_however_the_file_was_saved(tmp_path, encoding, newline):
    config = read(tmp_path, (LEAST + "[channels.bus.archive]").replace("\n", newline), encoding)
    archive = config.channels["bus"].archive
    assert (config.service.state_dir, archive.directory) == (
        tmp_path / "state",
        tmp_path / "archive",
    )
    assert (config.service.http, config.broker.listen) == ("127.0.0.1:9464", "127.0.0.1:4222")
    assert (archive.period, archive.rollover, archive.max_gap) == (300, 86_400, 30)
    assert archive.tolerance == 1e-5
    assert config.kernel_paths() == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEAST + 'refrence = "B1950"', "'channels.bus.refrence'; did you mean reference"),
        (LEAST + "instrument = -5", "either a frame or an instrument"),
        (LEAST + "tolerance_ticks = 5", "only to an instrument"),
        (LEAST + 'encoding = "xml"', "choose from json, msgpack"),
        (LEAST + "[channels.bus.archive]\nperiod = 300", "archive.period: 300 is not a positive"),
        (LEAST + '[channels.bus.archive]\ndirectory = "ck"', "would load the archive"),
        (LEAST.replace("ck/", "**/") + "[channels.bus.archive]", "would load the archive"),
        (LEAST + '[channels."a.>"]\nframe = "BUS"', "letters, digits"),
        (LEAST + '[service]\nhttp = "9464"', "is not an address"),
        (LEAST + "[broker]\nreplicas = 3", "a broker that has a url"),
        ('[channels.bus]\nframe = "BUS"', "kernels is required"),
        (LEAST + "[service]\nroles = []", "roles must have"),
        ("[kernels", "not valid TOML"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(CkstreamError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ('frame = "CAMERA"\n[channels.bus.archive]', "archive.instrument must give the ID"),
        ('frame = "B1950"', "implies no spacecraft clock"),
        ("instrument = -555", "no loaded CK has ID -555, .* the loaded IDs are"),
        ("instrument = -555000\nclock = -82", "counts in ticks of clock -555"),
    ],
)
def test_channels_that_the_kernels_cannot_serve(tmp_path, basics, channel, message):
    config = read(tmp_path, LEAST.replace('frame = "BUS"', channel))
    with pytest.raises(CkstreamError, match=f"channel bus: .*{message}"):
        config.bind(KernelPool.load(basics))


def test_patterns_load_in_order_and_each_in_name_order(tmp_path):
    for name in ("b.bc", "a.bc", ".a.bc.partial.bc", "z.tf"):
        (tmp_path / name).touch()
    config = read(tmp_path, LEAST.replace('"ck/*.bc"', '"z.tf", "*.bc"'))
    assert [path.name for path in config.kernel_paths()] == ["z.tf", "a.bc", "b.bc"]
