"""Plays tasks on local cores, each in a process whose death costs only that task."""

import os
import signal
import tempfile
from collections import Counter, deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, closing
from pathlib import Path

from joblib.externals.loky import ProcessPoolExecutor
from tqdm import tqdm

from erm_agents.evaluation.episodes import Crash, run_task
from erm_agents.evaluation.identity import digest
from erm_agents.evaluation.plan import Task
from erm_agents.evaluation.store import Store
from erm_agents.launching.lifeline import end_with, stopping_on_sigterm
from erm_env.command import handling

# Decision times are comparable only if no policy takes more than its one core.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
HANG_S = 20  # beyond the time limit, unless `hang_s` says otherwise
MOST_HANGS = 3  # after which a policy's other episodes are given up
Outcomes = Generator[tuple[Task, Crash | None], None, None]
_Running = dict[Future, tuple[Task, ProcessPoolExecutor]]


def run_tasks(
    tasks: list[Task], store: Store, jobs: int, progress: bool = True, hang_s: float | None = None
) -> dict[str, str]:
    """Play `tasks` in `jobs` processes, or in this one for 0. Returns the errors by task key."""
    errors: dict[str, str] = {}
    hangs: Counter[str] = Counter()
    waiting = deque(tasks)
    if jobs or any(_hang_s(task, hang_s) for task in tasks):  # only another process can be ended
        outcomes = _in_workers(waiting, store, max(jobs, 1), hang_s)
    else:
        outcomes = _in_this_process(waiting, store)
    hidden = not (tasks and progress)
    bar = tqdm(total=len(tasks), unit="episode", disable=hidden, mininterval=1, smoothing=0)
    with bar, closing(outcomes):
        for task, crash in outcomes:
            bar.set_postfix_str(task.setup.policy[-40:], refresh=False)
            bar.update()
            if crash is None:
                continue
            errors[task.key] = crash.message
            hangs[_policy(task)] += crash.hung
            if hangs[_policy(task)] >= MOST_HANGS:
                doomed = [each for each in waiting if _policy(each) == _policy(task)]
                message = f"Not played, since the policy had hung {MOST_HANGS} times."
            else:
                doomed = [t for t in waiting if crash.is_final and t.setup.key == task.setup.key]
                message = crash.message
            for each in doomed:
                waiting.remove(each)
                errors[each.key] = message
                bar.update()
    return errors


def _policy(task: Task) -> str:
    return digest(task.setup.policy, task.setup.settings)


def _hang_s(task: Task, given: float | None) -> float:
    """How long one decision may take before its process is ended; 0 is for ever."""
    limit_ms = task.setup.time_limit_ms
    if given == 0 or (given is None and limit_ms is None):
        return 0
    return (HANG_S if given is None else given) + (limit_ms or 0) / 1000


def _in_this_process(waiting: deque[Task], store: Store) -> Outcomes:
    while waiting:
        task = waiting.popleft()
        yield task, run_task(task, store)


def _in_workers(waiting: deque[Task], store: Store, jobs: int, hang_s: float | None) -> Outcomes:
    # A pool for each worker: a shared pool would fail every running task when one worker dies.
    idle = [_worker() for _ in range(min(jobs, len(waiting)))]
    running: _Running = {}
    setups: dict[ProcessPoolExecutor, str] = {}  # the latest of each worker
    with stopping_on_sigterm(), tempfile.TemporaryDirectory() as logs, ExitStack() as stack:
        stack.callback(_dismiss, idle, running)
        while waiting or running:
            while waiting and idle:
                worker = idle.pop()
                task = take_task(waiting, setups.get(worker), set(setups.values()))
                setups[worker] = task.setup.key
                watched = (_hang_s(task, hang_s), Path(logs, task.key))
                with handling(signal.SIGINT, signal.SIG_IGN):  # a new worker inherits that
                    running[worker.submit(run_task, task, store, *watched)] = (task, worker)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, worker = running[future]
                try:
                    crash = future.result()
                except BrokenExecutor as error:
                    crash = _death(error, Path(logs, task.key))
                    worker.shutdown(kill_workers=True)
                    del setups[worker]
                    worker = _worker()
                del running[future]
                idle.append(worker)
                yield task, crash


def take_task(waiting: deque[Task], own: str | None, taken: set[str]) -> Task:
    """Of a worker's `own` setup, or else of one that no worker has, or else any.

    Compiling and making a policy can take longer than all its episodes, and would be done twice.
    """
    task = min(waiting, key=lambda each: (each.setup.key != own, each.setup.key in taken))
    waiting.remove(task)
    return task


def _dismiss(idle: list[ProcessPoolExecutor], running: _Running) -> None:
    for _, worker in running.values():
        worker.shutdown(kill_workers=True)
    for worker in idle:
        worker.shutdown()


def _death(error: BaseException, log: Path) -> Crash:
    if log.exists() and (where := log.read_text(errors="replace")):
        return Crash(f"It hung, and was stopped (see hang_s).\n{where}", is_final=False, hung=True)
    return Crash(f"The process that played it died.\n{error}", is_final=False)


def _worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, initializer=end_with, initargs=(os.getpid(),), env=_ONE_THREAD)
