"""A Dask cluster on this machine, and the bytes that its client receives."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from unittest import mock

from distributed import Client, LocalCluster
from distributed.comm import tcp

from gpusub.tables.dask.executor import DaskExecutor


@contextmanager
def two_workers() -> Iterator[Client]:
    """A client of two worker processes, which only this machine can reach."""
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # Without a dashboard the scheduler still serves HTTP, by default on a fixed port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextmanager
def received(client: Client) -> Iterator[list[int]]:
    """The size of each message that the client reads from its sockets, as the list grows."""
    sizes, read, frames_of = [], tcp.TCP.read, tcp.from_frames
    reading: ContextVar[tcp.TCP] = ContextVar("reading")

    async def noting_read(comm: tcp.TCP, *args: object, **keywords: object) -> object:
        reading.set(comm)
        return await read(comm, *args, **keywords)

    async def counting(frames: list, *args: object, **keywords: object) -> object:
        # The scheduler shares this process, so its sockets have to be told from the client's.
        comm = reading.get(None)  # A read may have begun before the count did.
        if comm is client.scheduler_comm.comm or comm in client.rpc._created:
            sizes.append(sum(memoryview(frame).nbytes for frame in frames))
        return await frames_of(frames, *args, **keywords)

    with (
        mock.patch.object(tcp.TCP, "read", noting_read),
        mock.patch.object(tcp, "from_frames", counting),
    ):
        yield sizes


def received_during_search(client: Client, fit: Callable[[], object]) -> int:
    """The bytes that come before a fit gathers its result, which is a bit a row and cluster."""
    totals, gather = [], DaskExecutor.each

    def noting(*arguments: Any) -> Any:
        totals.append(sum(sizes))
        return gather(*arguments)

    with received(client) as sizes, mock.patch.object(DaskExecutor, "each", noting):
        fit()
    return totals[0]
