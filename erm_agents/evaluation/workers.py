"""Plays tasks on local cores, each in a process whose death costs only that task."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

from joblib.externals.loky import ProcessPoolExecutor
from tqdm import tqdm

from erm_agents.evaluation.episodes import Crash, run_task
from erm_agents.evaluation.plan import Task
from erm_agents.evaluation.store import Store

# Decision times are comparable only if no policy takes more than its one core.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_IDLE_S = 20  # after which a worker leaves, as it must if this process is killed


def run_tasks(tasks: list[Task], store: Store, jobs: int, progress: bool = True) -> dict[str, str]:
    """Play `tasks` in `jobs` processes, or in this one for 0. Returns the errors by task key."""
    errors: dict[str, str] = {}
    waiting = deque(tasks)
    outcomes = _in_workers(waiting, store, jobs) if jobs else _in_this_process(waiting, store)
    hidden = not (tasks and progress)
    with tqdm(total=len(tasks), unit="episode", disable=hidden, mininterval=1, smoothing=0) as bar:
        for task, crash in outcomes:
            bar.set_postfix_str(task.setup.policy[-40:], refresh=False)
            bar.update()
            if crash is None:
                continue
            errors[task.key] = crash.message
            if crash.is_final:
                for doomed in [each for each in waiting if each.setup.key == task.setup.key]:
                    waiting.remove(doomed)
                    errors[doomed.key] = crash.message
                    bar.update()
    return errors


def _in_this_process(waiting: deque[Task], store: Store) -> Iterator[tuple[Task, Crash | None]]:
    while waiting:
        task = waiting.popleft()
        yield task, run_task(task, store)


def _in_workers(
    waiting: deque[Task], store: Store, jobs: int
) -> Iterator[tuple[Task, Crash | None]]:
    # A pool for each worker: a shared pool would fail every running task when one worker dies.
    idle = [_worker() for _ in range(min(jobs, len(waiting)))]
    running: dict[Future, tuple[Task, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                task, worker = waiting.popleft(), idle.pop()
                running[worker.submit(run_task, task, store)] = (task, worker)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, worker = running[future]
                try:
                    crash = future.result()
                except BrokenExecutor as error:
                    crash = Crash(f"The process that played it died.\n{error}", is_final=False)
                    worker.shutdown(kill_workers=True)
                    worker = _worker()
                del running[future]
                idle.append(worker)
                yield task, crash
    finally:
        for _, worker in running.values():
            worker.shutdown(kill_workers=True)
        for worker in idle:
            worker.shutdown()


def _worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, timeout=_IDLE_S, env=_ONE_THREAD)
