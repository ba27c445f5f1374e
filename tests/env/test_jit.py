"""Kernels are never stale, say when they compile, and need none of Numba's private parts."""

import copy
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from env_helpers import central

from erm_env.jit import NOTICE

ROOT = Path(__file__).parents[2]
HEAD = "from erm_env.jit import kernel\n"
PROGRAM = {
    "values/sizes.py": "SIZE = 1\n",
    "callee/inner.py": (
        f"{HEAD}from values import sizes\n@kernel\ndef inner(): return 10 * sizes.SIZE\n"
    ),
    "shapes/pair.py": (
        "from collections import namedtuple\n"
        "Pair = namedtuple('Pair', 'first second')\nPAIR = Pair(100, 200)\n"
    ),
    "caller/outer.py": (
        f"{HEAD}from callee.inner import inner\nfrom shapes.pair import PAIR\n"
        "@kernel\ndef outer(pair: type(PAIR)): return inner() + pair.first\n"
    ),
}
CALL = "from caller.outer import PAIR, outer; print(outer(PAIR))"
PLAY = """
import json
from erm_env.views.vector import CityVectorEnv
from env_helpers import ALL_RULES, EVERYTHING, rough_city
played = []
for settings in (EVERYTHING, ALL_RULES | {"rules": "service"}):
    env = CityVectorEnv(2, rough_city(), **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(40):
        seen, reward, *_ = env.step(env.action_space.sample())
        played += [*reward, *seen["depot"].ravel(), *seen["arrival_time"].ravel()]
print(json.dumps([float(figure) for figure in played]))
"""
NEW_NUMBA = """
import numba
from numba.core.cpu import CPUTargetOptions
numba.__version__ = "9.0.0"
for base in CPUTargetOptions.__mro__:
    if "_nrt" in vars(base):
        del base._nrt
from erm_env.compiler import shortcuts
assert not (shortcuts.counting(False) or shortcuts.without_machine_code())
assert shortcuts.Bundle is numba.types.NamedTuple
"""


def run(code, folder=ROOT, **variables):
    environment = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'tests'}"} | variables
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr.count(NOTICE)


def write(folder, name, old="", new=""):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(path.read_text().replace(old, new) if old else PROGRAM[name])


@pytest.fixture
def program(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for name in PROGRAM:
        write(tmp_path, name)
    return tmp_path


@pytest.mark.slow
def test_a_kernel_compiles_with_a_notice_only_when_something_in_it_changed(program):
    assert run(CALL, program) == (110, 1)
    assert run(CALL, program) == (110, 0)
    write(program, "values/sizes.py", "1", "2")
    assert run(CALL, program) == (120, 1)
    assert len(list(program.glob("caller/__pycache__/*.nbi"))) == 1


# Two processes, made to meet where each has read the cache's index and neither has written it
TOGETHER = """
import multiprocessing
from numba.core.caching import IndexDataCacheFile
from halves import half
fork = multiprocessing.get_context("fork")
meeting, save = fork.Barrier(2), IndexDataCacheFile._save_index
IndexDataCacheFile._save_index = lambda *given: (meeting.wait(300), save(*given))
both = [fork.Process(target=half, args=(number,)) for number in (3, 5.0)]
for step in ("start", "join"):
    for each in both:
        getattr(each, step)()
print([each.exitcode for each in both])
"""


@pytest.mark.slow
def test_processes_that_compile_together_each_keep_their_own_code(program):
    (program / "halves.py").write_text(f"{HEAD}@kernel\ndef half(number): return number / 2\n")
    assert run(TOGETHER, program)[0] == [0, 0]
    assert run("from halves import half; print([half(3), half(5.0)])", program) == ([1.5, 2.5], 0)


@pytest.mark.slow
@pytest.mark.parametrize("before", ["", NEW_NUMBA], ids=["this Numba", "another"])
def test_no_change_leaves_a_stale_kernel(program, before):
    assert run(before + CALL, program) == (110, 1)
    for name, old, new, answer in (
        ("callee/inner.py", "10", "30", 130),
        ("values/sizes.py", "1", "2", 160),
        ("shapes/pair.py", "first second", "second first", 260),
        ("shapes/pair.py", "Pair", "Couple", 260),
    ):
        write(program, name, old, new)
        assert run(before + CALL, program) == (answer, 1)


@pytest.mark.slow
def test_options_from_another_file_are_in_the_stamp(program):
    write(program, "callee/inner.py", "@kernel", "@kernel(fastmath=sizes.FAST)")
    write(program, "values/sizes.py", "\n", "\nFAST = False\n")
    run(CALL, program)
    write(program, "values/sizes.py", "False", "True")
    assert run(CALL, program) == (110, 1)


@pytest.mark.slow
def test_episodes_are_the_same_without_numbas_private_parts(tmp_path):
    assert run(NEW_NUMBA + PLAY, NUMBA_CACHE_DIR=str(tmp_path))[0] == run(PLAY)[0]


@pytest.mark.slow
def test_kernels_also_run_as_plain_python():
    played, notices = run(PLAY, NUMBA_DISABLE_JIT="1")
    assert played == pytest.approx(run(PLAY)[0], rel=1e-4, abs=1e-2)
    assert notices == 0


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_an_environment_needs_no_kernels_of_its_own(twin_of):
    env = central()
    assert numba.typeof(twin_of(env).city) == numba.typeof(env.city)
