"""Spread pieces of work over threads.

The pieces never depend on the number of threads, so neither does any result.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numba
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the limit below reaches it)
from threadpoolctl import threadpool_limits

Piece = TypeVar("Piece")
Value = TypeVar("Value")

_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)


def available() -> int:
    """Return the number of cores this process may use, or NUMBA_NUM_THREADS if that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@contextmanager
def using(count: int | None) -> Iterator[None]:
    """Give `each` this many threads. BLAS keeps to one, or its idle threads would fight ours."""
    with threadpool_limits(1), _pool(count or available()):
        yield


@contextmanager
def in_blas() -> Iterator[None]:
    """Lend the threads to BLAS, for work that is all large products. Its last bits may vary."""
    team = _team.get()
    with threadpool_limits(team[1] if team else 1):
        yield


@contextmanager
def _pool(count: int) -> Iterator[None]:
    """The caller is one of the `count`: a thread that only waited would wake for every piece."""
    with ThreadPoolExecutor(max(count - 1, 1)) as pool, _with((pool, count) if count > 1 else None):
        yield


@contextmanager
def _with(team: tuple[ThreadPoolExecutor, int] | None) -> Iterator[None]:
    token = _team.set(team)
    try:
        yield
    finally:
        _team.reset(token)


def stream(work: Callable[[Piece], Value], pieces: Iterable[Piece]) -> Iterator[Value]:
    """Yield work(piece) in order. Few run ahead, so memory is bounded and Ctrl-C is prompt."""
    team = _team.get()
    return map(work, pieces) if team is None else _ordered(*team, work, pieces)


def _ordered(
    pool: ThreadPoolExecutor, count: int, work: Callable[[Piece], Value], pieces: Iterable[Piece]
) -> Iterator[Value]:
    queue: deque[tuple[Piece, Future[Value]]] = deque()

    def oldest() -> Value:
        """Until its result is there, do pieces that no other thread has begun."""
        for number in range(len(queue)):
            piece, future = queue[number]
            if queue[0][1].done():
                break
            if future.cancel():
                queue[number] = piece, (future := Future())
                with _with(None):
                    future.set_result(work(piece))
        return queue.popleft()[1].result()

    try:
        for piece in pieces:
            queue.append((piece, pool.submit(work, piece)))
            if len(queue) > 4 * count:
                yield oldest()
        while queue:
            yield oldest()
    finally:
        for _, future in queue:
            future.cancel()


def each(work: Callable[[Piece], Value], pieces: Iterable[Piece]) -> list[Value]:
    return list(stream(work, pieces))


def begin(work: Callable[[], Value]) -> Callable[[], Value]:
    """Start work beside the caller's own, and return a function that waits for its result."""
    if (team := _team.get()) is not None:
        return team[0].submit(work).result
    value = work()
    return lambda: value


def across(
    work: Callable[[Piece], Value], pieces: Iterable[Piece], workers: int
) -> Iterator[Value]:
    """Like `stream`, for pieces threaded inside too: `workers` of them share the threads."""
    team = _team.get()
    if team is None or workers == 1:
        yield from map(work, pieces)
        return

    def work_with_share(piece: Piece) -> Value:
        with _pool(max(1, team[1] // workers)):
            return work(piece)

    with ThreadPoolExecutor(workers - 1) as pool:
        yield from _ordered(pool, workers, work_with_share, pieces)


def spans(length: int, size: int) -> list[slice]:
    """Cut range(length) into slices of at most `size`."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
