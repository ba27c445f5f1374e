"""A cached kernel is renewed when a kernel that it calls changes in another file."""

import shutil
import subprocess
import sys

from erm_env import jit

HEAD = "from jit import kernel\n"


def test_a_change_to_the_engine_reaches_its_callers(tmp_path):
    shutil.copy(jit.__file__, tmp_path)
    (tmp_path / "engine").mkdir()
    (tmp_path / "caller.py").write_text(
        f"{HEAD}from engine.inner import inner\n@kernel\ndef outer(): return inner()\n"
    )
    for answer in (1, 22):
        (tmp_path / "engine/inner.py").write_text(f"{HEAD}@kernel\ndef inner(): return {answer}\n")
        command = [sys.executable, "-c", "import caller; print(caller.outer())"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == answer
