"""The workers of a run. This one is a single process; `mpi.Ranks` is the same over several."""

import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from typing import Any, TypeVar

import numpy as np

from cobre_py.arrays import Array, Floats

T = TypeVar("T")
R = TypeVar("R")
Message = tuple[Array, ...]  # flat arrays


class Mailbox:
    """Messages to every other rank, sent without waiting. One process has nobody to write to."""

    def post(self, message: Message) -> None:
        """Send a message to all other ranks."""

    def collect(self) -> list[Message]:
        """The messages that have arrived."""
        return []

    def close(self) -> None:
        """Wait until all that was posted has left."""


class _Local(threading.local):
    worker = 0


class Team:
    """Piece i of any list of work belongs to rank i % size. Threads share out their rank's pieces as they come."""

    rank, size, library = 0, 1, "none"
    leads_host = True  # the first rank of its host

    def __init__(self, threads: int = 1) -> None:
        self.threads, self.hosts = threads, [socket.gethostname()]  # the host of each rank
        self._local, numbers = _Local(), count()
        self._pool = None
        if threads > 1:
            self._pool = ThreadPoolExecutor(threads, initializer=lambda: setattr(self._local, "worker", next(numbers)))

    @property
    def worker(self) -> int:
        """The number of the calling thread within its rank."""
        return self._local.worker

    def mine(self, pieces: Sequence[T]) -> Sequence[T]:
        return pieces[self.rank :: self.size]

    def map(self, work: Callable[[T], R], pieces: Sequence[T]) -> list[R]:
        if self._pool is None or len(pieces) < 2:
            return [work(piece) for piece in pieces]
        return list(self._pool.map(work, pieces))

    def share(self, messages: list[Message]) -> list[Message]:
        """Given one message for each of this rank's pieces, the messages of all pieces, in order."""
        return messages

    def from_root(self, make: Callable[[], T]) -> T:
        """Have the first rank make something, and give it to all. Not for the training loop: it pickles."""
        return make()

    def host_array(self, shape: tuple[int, ...]) -> Floats:
        """Memory that the ranks of one host share. Pages cost nothing until they are written."""
        return np.empty(shape)

    def release(self, array: Floats) -> None:
        """Give back a host array; all ranks must do so together."""

    def mailbox(self) -> Mailbox:
        return Mailbox()

    def abort(self, exit_code: int) -> None:
        """End the other ranks after a failure on this one."""

    def describe(self) -> dict[str, Any]:
        hosts = list(dict.fromkeys(self.hosts))
        return {
            "backend": "local" if self.size == 1 else "mpi",
            "world_size": self.size,
            "ranks_participated": self.size,
            "num_hosts": len(hosts),
            "threads_per_rank": self.threads,
            "hosts": [
                {"hostname": host, "ranks": [r for r, at in enumerate(self.hosts) if at == host]} for host in hosts
            ],
            "mpi_library": self.library,
        }

    @contextmanager
    def working(self) -> Iterator[None]:
        """One BLAS thread per worker: more would fight for cores, and round differently for each count."""
        from threadpoolctl import threadpool_limits

        try:
            with threadpool_limits(1):
                yield
        finally:
            if self._pool:
                self._pool.shutdown(cancel_futures=True)
