"""Sharing work among ranks so that an error on one is an error on all."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

from rollcut.support._errors import CaseError, ComputationError, collecting_warnings, warn

type _Outcome[T] = tuple[T | None, Exception | None, list[str]]


def _attempt[T](work: Callable[[], T]) -> _Outcome[T]:
    with collecting_warnings() as warnings:
        try:
            return work(), None, warnings
        except (CaseError, ComputationError) as error:
            return None, error, warnings


def _unpack[T](outcome: _Outcome[T]) -> T:
    value, error, warnings = outcome
    for message in warnings:
        warn(message)
    if error is not None:
        raise error
    return value  # type: ignore[return-value]


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0; every rank gets its value, warnings and error. Collective."""
    if comm.size == 1:
        return work()
    return _unpack(comm.bcast(_attempt(work) if comm.rank == 0 else None))


def on_all[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Each rank gets its own value, or else the first error of any. Collective."""
    outcome = _attempt(work)
    for error in comm.allgather(outcome[1]):
        if error is not None:
            raise error
    return _unpack(outcome)


def shared_map[T, R](comm: MPI.Comm, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`[work(item) for item in items]` on every rank, with the items dealt out. Collective."""
    mine = _attempt(lambda: [work(item) for item in items[comm.rank :: comm.size]])
    shares = [_unpack(outcome) for outcome in comm.allgather(mine)]
    return [shares[index % comm.size][index // comm.size] for index in range(len(items))]
