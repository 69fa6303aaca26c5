"""How long a command takes to get going."""

import os
import subprocess
import sys
import time

from benchmarks.report import fastest_s, limit_row
from benchmarks.service import running

COMMAND = [sys.executable, "-m", "ckstream"]


def run(mission, folder):
    def command(*arguments, **options):
        subprocess.run([*COMMAND, *map(str, arguments)], check=True, capture_output=True, **options)

    def ready_s(name, **options):
        began = time.perf_counter()
        with running(mission, folder / name, **options):
            return time.perf_counter() - began

    limit_row("`ckstream --help`", fastest_s(lambda: command("--help")), "s", most=0.3)
    cache = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    limit_row(
        "The service's first start, which compiles", ready_s("first", env=cache), "s", most=30
    )
    limit_row(
        "Its later starts", min(ready_s(f"later{n}", env=cache) for n in range(3)), "s", most=3
    )
    kernels = [part for path in mission.paths for part in ("-k", path)]
    line = mission.clock.decode(mission.ticks(1))[0].encode()
    eval_s = fastest_s(
        lambda: command("eval", *kernels, "--frame", mission.frame, input=line, env=cache), 3
    )
    limit_row("`eval` of one timestamp", eval_s, "s", most=1.5)
