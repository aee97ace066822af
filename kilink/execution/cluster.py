"""Runs units on the workers of a dask.distributed scheduler."""

import asyncio
import logging
import pickle
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from threading import Event, Lock
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakValueDictionary

import dask
import numpy as np
from distributed import Client, Future, KilledWorker, Security, get_worker, rpc
from distributed.comm import CommClosedError

from kilink.errors import KilinkError
from kilink.execution.digests import digest_arrays, release
from kilink.execution.runner import Runner
from kilink.execution.sharing import derived, is_shared, shared
from kilink.execution.units import Arrays, Task, Unit, pack, unpack
from kilink.progress import Progress

if TYPE_CHECKING:
    from kilink.execution.checkpoints import Checkpoints

FIRST_WORKER_SECONDS = 10.0
REPLACEMENT_SECONDS = 120.0  # how long a run that has lost every worker waits for a new one
CENSUS_SECONDS = 2.0
UNITS_PER_THREAD = 3  # one running, one on its way, and one being cut
MAX_UNITS_IN_FLIGHT = 1024

CONNECT_SECONDS = 5.0

_held: WeakValueDictionary[str, np.ndarray] = WeakValueDictionary()  # a worker's shared arrays, by digest
_holding = Lock()


def _sealed(function: Callable[..., Any], *arguments: object) -> Callable[..., Any]:
    """Hides a call from Dask until it runs, so that a worker without kilink fails the task and says so.

    Otherwise it fails to read its messages, and the run hangs. A nested function travels as code.
    """
    call = pickle.dumps(partial(function, *arguments))

    def unseal(*more: object) -> Any:
        return pickle.loads(call)(*more)

    return unseal


def _check_release(wanted: str) -> None:
    if release() != wanted:
        raise KilinkError(
            f"a Dask worker has kilink {release()}, but this is kilink {wanted}; install the same on all"
        )


def _as_message(arrays: Arrays) -> np.ndarray:
    return np.frombuffer(b"".join(pack(arrays)), np.uint8)  # Dask copies an array less often than bytes


def _deliver(message: np.ndarray) -> np.ndarray:
    return message


def _hold(digest: str, message: np.ndarray) -> np.ndarray:
    """On a worker. It holds the shared array for as long as Dask keeps this result."""
    with _holding:
        if (array := _held.get(digest)) is None:
            array = _held[digest] = shared(unpack(bytearray(message.data))["shared"])
        return array


def _run_on_worker(
    wanted_release: str, task: bytes, digests: dict[str, str], message: np.ndarray, *delivered: np.ndarray
) -> bytes | tuple[str, list[str]]:
    """The packed result, or else this worker's address and the names of the shared arrays that it lacks."""
    _check_release(wanted_release)  # the worker may have joined after the first check
    if delivered:
        held = dict(zip(digests, map(_hold, digests.values(), delivered), strict=True))
    else:
        held = {name: array for name, digest in digests.items() if (array := _held.get(digest)) is not None}
    if len(held) < len(digests):
        return get_worker().address, [name for name in digests if name not in held]
    return b"".join(pack(pickle.loads(task)(unpack(bytearray(message.data)) | held)))


class _Parcel(NamedTuple):
    """A shared array on the cluster. Dask forgets it when this is dropped, or when the command dies."""

    digest: str
    message: Future
    holders: dict[str, Future]  # by worker


class ClusterRunner(Runner):
    """Each unit in flight has a thread here, which cuts it, sends it and waits.

    Data goes inside a task, so the scheduler can give it to another worker when one dies. A shared array has
    a task of its own, and workers copy it from each other.
    """

    def __init__(
        self, client: Client, address: str, jobs: int | None, checkpoints: "Checkpoints | None"
    ) -> None:
        super().__init__(jobs, checkpoints)
        self._local = Runner(jobs)
        self._pool = ThreadPoolExecutor(MAX_UNITS_IN_FLIGHT, "kilink")
        self._client, self._address = client, address
        self._workers: list[str] = []
        self._closed, self._census_lock, self._holding_lock = Event(), Lock(), Lock()
        self._counted_at = self._staffed_at = time.monotonic()

    def check_workers(self) -> int:
        """Returns their number."""
        try:
            self._client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise KilinkError(
                f"the Dask scheduler at {self._address} has no workers; start some with `dask worker`"
            ) from None
        with self._explaining_failures():
            self._client.run(_sealed(_check_release, release()))
        threads = self._client.nthreads()
        self.jobs, self._workers = max(1, sum(threads.values())), list(threads)
        return len(threads)

    def map(self, stage: str | None, task: Task, units: Iterable[Unit]) -> Generator[Arrays, None, None]:
        """A result that is quicker to compute than to store is also quicker to compute than to fetch."""
        return self._local.map(None, task, units) if stage is None else super().map(stage, task, units)

    def close(self) -> None:
        self._closed.set()
        self._local.close()
        super().close()

    def _units_ahead(self) -> int:
        return min(UNITS_PER_THREAD * self.jobs, MAX_UNITS_IN_FLIGHT)

    def _compute(self, task: Task, arrays: Arrays, abandoned: Event) -> Arrays:
        """A unit names its shared arrays, and does not depend on them in Dask's sense.

        Dask would keep units near the first copy of their dependencies, and drop other copies between stages.
        """
        message = _as_message({name: array for name, array in arrays.items() if not is_shared(array)})
        with self._explaining_failures():
            parcels = {name: derived(self._send, a) for name, a in arrays.items() if is_shared(a)}
            digests = {name: parcel.digest for name, parcel in parcels.items()}
            work = partial(_sealed(_run_on_worker, release(), pickle.dumps(task), digests), message)
            reply = self._await(self._submit(work), abandoned)
            if isinstance(reply, tuple):
                worker, lacking = reply
                for name in lacking:
                    self._have_held(parcels[name], {worker, *self._workers})
                for name in lacking:  # an idle worker starts whatever is ready first, regardless of priority
                    for holder, hold in parcels[name].holders.copy().items():
                        self._wait(hold, abandoned, holder)
                messages = (parcel.message for parcel in parcels.values())
                again = self._submit(work, *messages, workers=[worker], allow_other_workers=True, priority=1)
                reply = self._await(again, abandoned)
        return unpack(bytearray(reply))

    def _send(self, array: np.ndarray) -> _Parcel:
        message = self._submit(partial(_sealed(_deliver), _as_message({"shared": array})))
        return _Parcel(derived(digest_arrays, array), message, {})

    def _have_held(self, parcel: _Parcel, workers: set[str]) -> None:
        """Ahead of any unit, so that units find the same array wherever Dask moves them."""
        with self._holding_lock:
            for worker in workers - parcel.holders.keys():
                hold = _sealed(_hold, parcel.digest)
                parcel.holders[worker] = self._submit(hold, parcel.message, workers=[worker], priority=2)

    def _submit(self, work: Callable[..., Any], *inputs: Future, **placing: Any) -> Future:
        return self._client.submit(work, *inputs, key=f"kilink-{uuid.uuid4().hex}", **placing)

    def _wait(self, future: Future, abandoned: Event, worker: str | None = None) -> None:
        """Until it is done, or the `worker` that alone can do it is gone."""
        finished = Event()
        future.add_done_callback(lambda _: finished.set())
        self._count_threads()
        while (worker is None or worker in self._workers) and not finished.wait(0.2):
            if abandoned.is_set() or self._closed.is_set():
                raise CancelledError
            self._count_threads()

    def _await(self, future: Future, abandoned: Event) -> Any:
        try:
            self._wait(future, abandoned)
            return future.result()
        finally:
            future.release()

    def _count_threads(self) -> None:
        """Workers come and go, as they do in a batch queue."""
        with self._census_lock:
            now = time.monotonic()
            if now - self._counted_at > CENSUS_SECONDS:
                self._counted_at = now
                if threads := self._client.nthreads():
                    self.jobs, self._workers, self._staffed_at = sum(threads.values()), list(threads), now
            if self._counted_at - self._staffed_at > REPLACEMENT_SECONDS:
                raise KilinkError(f"the Dask scheduler at {self._address} has lost all its workers")

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            raise KilinkError(
                f"a Dask worker cannot run kilink ({error}); install it on every node"
            ) from error
        except KilledWorker as error:
            raise KilinkError(
                "one unit of work killed several Dask workers in turn; they may need more memory"
            ) from error
        except Exception as error:
            if self._client.status != "running" or isinstance(error, CancelledError | CommClosedError):
                raise KilinkError(f"lost the connection to the Dask scheduler at {self._address}") from error
            raise


@contextmanager
def open_cluster(
    address: str, jobs: int | None, checkpoints: "Checkpoints | None", progress: Progress
) -> Iterator[Runner]:
    with connect(address) as client, closing(ClusterRunner(client, address, jobs, checkpoints)) as runner:
        workers = runner.check_workers()
        progress.note(f"running on Dask at {address} (workers: {workers}, threads: {runner.jobs})")
        yield runner


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Dask logs a traceback for each failure that is also raised, and explained, by kilink."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


async def _who_answers(address: str) -> str:
    """A Client would wait for ever on a port that accepts the connection and then says nothing."""
    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        return (await asyncio.wait_for(server.identity(), CONNECT_SECONDS))["type"]


def _client_of(address: str) -> Client:
    try:
        kind = asyncio.run(_who_answers(address))
        if kind == "Scheduler":
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False, direct_to_workers=False)
        cause = f"a Dask {kind.lower()} answers there"
    except (OSError, TimeoutError):
        cause = "none answers there. Check the address, and that `dask scheduler` is running"
    except Exception as error:  # a malformed address, or the reply of some other kind of server
        cause = f"{error}. Give the address that `dask scheduler` prints"
    raise KilinkError(f"cannot reach a Dask scheduler at {address}: {cause}")


@contextmanager
def connect(address: str) -> Iterator[Client]:
    settings = {
        "distributed.admin.large-graph-warning-threshold": "1 TB",  # a unit's data travels with it by design
        "distributed.comm.timeouts.connect": f"{CONNECT_SECONDS}s",
    }
    with (
        dask.config.set(settings),
        _quiet("distributed"),
        _quiet("distributed.client"),
        closing(_client_of(address)) as client,
    ):
        yield client
