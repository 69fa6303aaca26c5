import os
import subprocess
import sys

# It prints how often the loop came from the cache. Even root cannot write once `mkdir` fails.
PROGRAM = """
import os, sys, numpy as np
from ckstream.rotations.batch import turned
if sys.argv[1:]:
    def refuse(*_, **__):
        raise PermissionError("read-only")
    os.makedirs = refuse
assert turned(np.eye(4)[:1], np.zeros((1, 3))).tolist() == [[1, 0, 0, 0]]
print(len(turned.stats.cache_hits))
"""


def test_a_cache_that_is_read_only_or_damaged(tmp_path):
    def run(*arguments):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", PROGRAM, *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr

    assert "set NUMBA_CACHE_DIR" in run("read-only")[1]
    assert "compiling" in run()[1]
    assert run("read-only") == (1, "")
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:30])
    assert [run()[0], run()[0]] == [0, 1]
