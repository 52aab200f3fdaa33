"""Run tasks in this process, on this machine's cores, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from lossympc_core.errors import InputError, LossyMPCError, RunError
from lossympc_core.usercode.patience import Patience
from orchestrator.running.children import child_environment
from orchestrator.studies.batch import Outcome, Task, run_task
from orchestrator.studies.points import one_by_one

Submit = Callable[[Task], Future[Outcome]]

MAX_WORKERS = 256
# Fewer steps than this, over all runs, are done before a worker would have started.
WORTH_WORKERS = 100_000
# A step that is not batched counts as this many.
SLOWER = 30
CONNECT_SECONDS = 10
# A cluster with no worker for this long is not about to get one.
NO_WORKER_SECONDS = 60
# Tasks handed to a cluster ahead of time.
CLUSTER_QUEUE = 512


@dataclass(frozen=True)
class Pool:
    """Where the tasks run. With neither field set, on all the cores of this machine."""

    workers: int | None = None
    scheduler: str | None = None
    patience: Patience = field(default_factory=Patience)

    def __post_init__(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError("--workers", f"found {self.workers}", f"Choose 1 to {MAX_WORKERS}")
        if self.workers is not None and self.scheduler:
            raise InputError("--workers", "a Dask cluster has its own workers", "Leave it out")

    def size(self) -> int:
        """How many tasks run at once."""
        from loky import cpu_count  # It honours a container's quota.

        return self.workers or int(cpu_count())

    def run(self, tasks: Sequence[Task], done: Callable[[Task, Outcome], None]) -> None:
        """Call `done` with each outcome, in the order in which they finish."""
        tasks = [replace(task, patience=self.patience) for task in tasks]
        work = sum(
            len(task.runs) * task.scenario.run.steps * (SLOWER if one_by_one(task.scenario) else 1)
            for task in tasks
        )
        quick = self.workers is None and work < WORTH_WORKERS
        workers = min(self.size(), len(tasks))
        if self.scheduler:
            with _cluster(self.scheduler) as (submit, look):
                _drain(tasks, submit, CLUSTER_QUEUE, done, look)
        elif workers > 1 and not quick:
            with _local(workers) as submit:
                _drain(tasks, submit, 2 * workers, done, lambda: None)
        else:
            for task in tasks:
                done(task, run_task(task))


def _drain(
    tasks: Sequence[Task],
    submit: Submit,
    queue: int,
    done: Callable[[Task, Outcome], None],
    look: Callable[[], None],
) -> None:
    waiting, running = list(reversed(tasks)), dict[Future[Outcome], Task]()
    while waiting or running:
        try:
            while waiting and len(running) < queue:
                task = waiting.pop()
                running[submit(task)] = task
            finished = wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done
            if not finished:
                look()
            outcomes = [(running.pop(future), future.result()) for future in finished]
        except LossyMPCError:
            raise
        except Exception as error:
            first_line = str(error).strip().partition("\n")[0][:200]
            raise RunError(f"a worker failed ({type(error).__name__}: {first_line})") from error
        for task, outcome in outcomes:
            done(task, outcome)


def _start_worker(parent: int) -> None:
    """Leave with the parent, and keep what the user's code prints out of --json."""
    os.dup2(2, 1)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local(workers: int) -> Iterator[Submit]:
    from multiprocessing import resource_tracker

    # Unlike multiprocessing, loky never imports the user's script, so it needs no main guard.
    from loky import ProcessPoolExecutor

    # Left to the first worker's launch, this would unblock the signal that `submit` blocks.
    resource_tracker.ensure_running()
    pool = ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(os.getpid(),), env=child_environment()
    )

    def submit(task: Task) -> Future[Outcome]:
        # Workers start here and inherit the mask, so Ctrl-C reaches this process alone.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            future: Future[Outcome] = pool.submit(run_task, task)
            return future
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    try:
        yield submit
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Submit, Callable[[], None]]]:
    try:
        from distributed import Client
    except ImportError:
        remedy = "Run pip install 'lossympc[dask]'"
        raise InputError("--scheduler", "Dask is not installed", remedy) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Start `dask scheduler`, and give the address that it prints"
        raise InputError("--scheduler", f"cannot reach {address} ({error})", remedy) from None
    staffed_at = time.monotonic()

    def look() -> None:
        nonlocal staffed_at
        if client.nthreads():
            staffed_at = time.monotonic()
        elif time.monotonic() - staffed_at > NO_WORKER_SECONDS:
            raise RunError(f"the cluster at {address} has had no worker for {NO_WORKER_SECONDS} s")

    with client:
        executor = client.get_executor(pure=False)
        yield (lambda task: executor.submit(run_task, task)), look
