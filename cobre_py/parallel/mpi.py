"""A team of MPI ranks."""

import array as stdlib_array
import fcntl
import math
import os
import pickle
import sys
import termios
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import mpi4py
import numpy as np

from cobre_py.arrays import Array, Floats
from cobre_py.errors import FileError
from cobre_py.parallel.team import Mailbox, Message, Team

mpi4py.rc.thread_level = "serialized"
from mpi4py import MPI  # noqa: E402

T = TypeVar("T")
YIELD_SECONDS = 0.02  # then a waiting rank sleeps; MPI's own wait would hold a core that another rank may need


def _wait(*requests: MPI.Request) -> None:
    began = time.perf_counter()
    while not MPI.Request.Testall(list(requests)):
        if time.perf_counter() - began < YIELD_SECONDS:
            os.sched_yield()
        else:
            time.sleep(2e-3)


def _pack(messages: list[Message]) -> Array:
    """Words of 8 bytes: for each message its count of arrays, and for each array its type, length and data."""
    parts: list[bytes] = []
    for message in messages:
        parts.append(np.int64(len(message)).tobytes())
        for array in message:
            parts += [
                np.array([ord(array.dtype.char), array.size], np.int64).tobytes(),
                array.tobytes(),
                bytes(-array.nbytes % 8),
            ]
    return np.frombuffer(b"".join(parts), np.int64)


def _unpack(words: Array) -> list[Message]:
    messages, at = [], 0
    while at < len(words):
        arrays, count, at = [], words[at], at + 1
        for _ in range(count):
            arrays.append(np.frombuffer(words, chr(words[at]), words[at + 1], 8 * (at + 2)).copy())
            at += 2 + (arrays[-1].nbytes + 7) // 8
        messages.append(tuple(arrays))
    return messages


class Ranks(Team):
    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self.world = MPI.COMM_WORLD
        self.rank, self.size = self.world.rank, self.world.size
        self.library = " ".join(MPI.Get_library_version().splitlines()[0].strip("\0").split())
        self.hosts = [
            bytes(name).decode() for (name,) in self.share([(np.frombuffer(self.hosts[0].encode(), np.uint8),)])
        ]
        self.host: Any = self.world.Split_type(MPI.COMM_TYPE_SHARED)
        self.leads_host = self.host.rank == 0
        self.windows: dict[int, MPI.Win] = {}

    def share(self, messages: list[Message]) -> list[Message]:
        mine, lengths = _pack(messages), np.zeros(self.size, np.int64)
        length = np.array([len(mine)], np.int64)
        _wait(self.world.Iallgather(length, lengths))
        words = np.empty(lengths.sum(), np.int64)
        _wait(self.world.Iallgatherv(mine, (words, lengths.tolist())))
        by_rank = [_unpack(part) for part in np.split(words, lengths.cumsum()[:-1])]
        return [own[turn] for turn in range(max(map(len, by_rank))) for own in by_rank if turn < len(own)]

    def from_root(self, make: Callable[[], T]) -> T:
        if self.rank == 0:
            made = make()
            data = np.frombuffer(pickle.dumps(made, pickle.HIGHEST_PROTOCOL), np.uint8)
        length = np.array([len(data) if self.rank == 0 else 0], np.int64)
        _wait(self.world.Ibcast(length))
        if self.rank:
            data = np.empty(length[0], np.uint8)
        for start in range(0, len(data), 2**30):
            _wait(self.world.Ibcast(data[start : start + 2**30]))
        return made if self.rank == 0 else pickle.loads(data.data)

    def host_array(self, shape: tuple[int, ...]) -> Floats:
        _wait(self.world.Ibarrier())
        size = 8 * max(math.prod(shape), 1)
        try:
            window = MPI.Win.Allocate_shared(size if self.host.rank == 0 else 0, 8, comm=self.host)
        except MPI.Exception as error:
            raise FileError(f"cannot get {size / 2**20:,.0f} MiB of shared memory for the cuts: {error}") from None
        memory: Any = window.Shared_query(0)[0]
        array: Floats = np.frombuffer(memory, np.float64, math.prod(shape)).reshape(shape)
        self.windows[id(array)] = window
        return array

    def release(self, array: Floats) -> None:
        _wait(self.world.Ibarrier())
        self.windows.pop(id(array)).Free()

    def mailbox(self) -> Mailbox:
        return _Mail(self.world)

    def abort(self, exit_code: int) -> None:
        # The launcher drops what it has not yet read when it is told to abort.
        deadline, unread = time.monotonic() + 2, stdlib_array.array("i", [0])
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
                while fcntl.ioctl(stream, termios.FIONREAD, unread) == 0 and unread[0] and time.monotonic() < deadline:
                    time.sleep(0.01)
        time.sleep(0.2)
        self.world.Abort(exit_code)
        os._exit(exit_code)


class _Mail(Mailbox):
    def __init__(self, world: MPI.Intracomm) -> None:
        self.world = world
        self.sending: list[tuple[list[MPI.Request], Array]] = []

    def post(self, message: Message) -> None:
        words = _pack([message])
        others = (rank for rank in range(self.world.size) if rank != self.world.rank)
        self.sending.append(([self.world.Isend(words, rank) for rank in others], words))

    def collect(self) -> list[Message]:
        self.sending = [item for item in self.sending if not MPI.Request.Testall(item[0])]
        arrived, status = [], MPI.Status()
        while pending := self.world.Improbe(status=status):
            words = np.empty(status.Get_count(MPI.BYTE) // 8, np.int64)
            _wait(pending.Irecv(words))
            arrived += _unpack(words)
        return arrived

    def close(self) -> None:
        _wait(*(request for requests, _ in self.sending for request in requests))
        self.sending = []
