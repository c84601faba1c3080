"""The one way to write. At every moment, a whole copy of the data has a name that can be found.

A file is never changed in place. A change is made to a draft in memory and checked there, written
to a scratch file and read back, and only then swapped in (see `swap`).
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import FileIO
from pathlib import Path

import h5py

from nwb_explore.errors import InputError, listing
from nwb_explore.messages import say
from nwb_explore.storage.reading.diagnosis import system_code, unreadable

from . import disk, journal, locks, ownership, spares
from .draft import Draft, Write
from .refusals import check_readable, check_writable, real_path, write_refusal
from .swap import swap
from .writers import check_no_writer, lock_for_reading

_SLOW_TO_COPY = 10**9  # bytes

Step = Callable[[h5py.File], None]
Commit = Callable[[Path, Step, Step], None]


class NameTakenError(InputError):
    """A new file was to be made where there is one already."""


def update(path: Path, change: Step, check: Step) -> None:
    """Apply ``change``, read the outcome back with ``check``, and only then commit it.

    Close your own handles on the file first: on Windows, an open one blocks the commit.
    """
    with _writing(path) as (target, scratch):
        check_readable(path)
        ownership.check_replaceable(path, target)
        with FileIO(target) as file:
            check_no_writer(path, file)
            before = spares.stamp_of(target)
            draft = _drafted(path, file, change, check)
            with open(scratch, "x+b", buffering=0, opener=_private) as copy:
                if disk.reflink(file, copy):
                    _store(draft.changes(), draft.size, copy)
                else:
                    _warn_if_slow(path, draft.size)
                    _store(draft.everything(), draft.size, copy)
        _commit(path, target, scratch, before)


@contextmanager
def create(path: Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path, which becomes ``path`` when the block ends without error."""
    with _writing(path, make_folder=True) as (target, scratch):
        before = spares.stamp_of(target)
        if before and not overwrite:
            raise NameTakenError(f"{path} exists. Name another file, or pass --overwrite.")
        if before:
            check_can_replace(path)
        yield scratch
        with FileIO(scratch, "r+") as file:
            disk.sync(file)
        _commit(path, target, scratch, before)


def amend(scratch: Path, change: Step, check: Step) -> None:
    """Like `update`, for the scratch file of `create`, which is not yet anyone's data."""
    with FileIO(scratch, "r+") as file:
        draft = _drafted(scratch, file, change, check)
        _store(draft.changes(), draft.size, file)


def check_can_replace(path: Path) -> None:
    """Refuse now what a write to this existing file would refuse later."""
    check_writable(path)
    ownership.check_replaceable(path, real_path(path))
    with FileIO(real_path(path)) as file:
        check_no_writer(path, file)


def exists(path: Path) -> bool:
    """Whether there is such a file, once any write that was cut off has been cleared up."""
    clear_up(path)
    return real_path(path).exists()


def clear_up(path: Path) -> None:
    """Put back a file that an unfinished write set aside, and remove what it left, if we may."""
    target = real_path(path)
    is_away = not target.exists() and bool(spares.spares_of(target))
    if not is_away and not locks.beside(target, locks.LOCK).exists():
        return
    with ExitStack() as stack, suppress(OSError):
        if _become_writer(stack, path, wait=is_away):
            spares.clear_leftovers(target)

    def is_back() -> locks.Lock:
        return locks.Lock.HELD if target.exists() else locks.Lock.BUSY

    # A reader who may not write cannot queue behind a live writer, and so waits a moment.
    if is_away and locks.wait_for(is_back, locks.HDF5_PATIENCE) is locks.Lock.BUSY:
        raise InputError(f"{path} cannot be opened: {_whereabouts(target)}.")


def _become_writer(stack: ExitStack, path: Path, *, wait: bool) -> bool:
    try:
        check_writable(path)
        stack.enter_context(locks.sole_writer(real_path(path), wait=wait))
    except InputError:  # it is not ours to tidy, or its writer is alive
        return False
    return True


@contextmanager
def _writing(path: Path, *, make_folder: bool = False) -> Iterator[tuple[Path, Path]]:
    """Become a file's only writer, and yield its real path and an unused one beside it."""
    target = real_path(path)
    before = _first_look(path, target)
    try:
        if make_folder:
            target.parent.mkdir(parents=True, exist_ok=True)
        elif not target.parent.is_dir():
            check_readable(path)
        with locks.sole_writer(target):
            spares.clear_leftovers(target)
            target = spares.as_spelled(target)
            before, scratch = spares.stamp_of(target), spares.scratch_name(target)
            try:
                yield target, scratch
            except InputError as refusal:
                if before and not disk.exists(target):
                    raise InputError(*refusal.faults, f"{path}: {_whereabouts(target)}.") from None
                raise
            finally:
                with disk.uninterrupted(), suppress(OSError):  # else the next run removes it
                    if not before or disk.exists(target) or spares.spares_of(target):
                        scratch.unlink(missing_ok=True)
                    elif disk.exists(scratch):
                        spares.keep(scratch, target)
    except InputError:
        raise
    except Exception as error:  # HDF5 and hdmf wrap the system's errors in others
        if not isinstance(error, OSError) and not system_code(error):
            raise
        raise write_refusal(path, error, _outcome(target, before)) from error


def _first_look(path: Path, target: Path) -> str | None:
    try:
        check_writable(path)
        with suppress(FileNotFoundError), FileIO(target) as file:
            lock_for_reading(path, file)  # on SMB, a writer's lock forbids even reading
        return spares.stamp_of(target)
    except OSError as error:
        raise write_refusal(path, error, "the write was not begun") from error


def _outcome(target: Path, before: str | None) -> str:
    """Look at what a failed write has left."""
    try:
        now = spares.stamp_of(target)
        if now != before and (now is None or spares.spares_of(target)):
            return _whereabouts(target)
    except OSError:
        return (
            "its state could not be checked either. If it is missing, a file beside it whose name "
            f'starts with "{locks.short_name(target)}.before-" holds its data'
        )
    if now == before:
        return "nothing was changed"
    return "it is not as it was before, so check what it holds"


def _whereabouts(target: Path) -> str:
    spare = listing(spares.spares_of(target)) or f"{locks.short_name(target)}.before-..."
    return (
        f"a write did not finish, and the data from before it is whole in {spare}. If "
        f"{target.name} is missing, give that file its name"
    )


def _drafted(path: Path, file: FileIO, change: Step, check: Step) -> Draft:
    pending = journal.find_journal(file)
    draft = pending.preview(file) if pending else Draft(file)
    with disk.uninterrupted():  # HDF5 calls the draft's methods, and cannot pass an interrupt on
        try:
            h5py.File(draft, "r").close()  # for writing, HDF5 takes an empty file as a new one
            opened = h5py.File(draft, "r+")
        except (OSError, RuntimeError, ValueError, KeyError, OverflowError) as error:
            raise unreadable(path, error) from error
        with opened:
            change(opened)
        with h5py.File(draft, "r") as opened:
            check(opened)
    return draft


def _warn_if_slow(path: Path, size: int) -> None:
    if size > _SLOW_TO_COPY:
        say(
            f"Copying all {size / 1e9:.1f} GB of {path} to change it safely. With --out DIR, "
            "results go to a small companion file instead."
        )


def _store(writes: Iterable[Write], size: int, file: FileIO) -> None:
    """Write to a scratch file, and read each piece back from where it is stored."""
    writer = disk.CheckedWriter(file)
    for offset, data in writes:
        writer.write(offset, data)
    writer.finish(size)


def _commit(path: Path, target: Path, scratch: Path, before: str | None) -> None:
    def check_old(old: Path) -> None:
        """Notice a writer that takes no locks, rather than discard its work."""
        if spares.stamp_of(old) != before:
            raise InputError(
                f"{path} was changed by another program during the write, so this write was "
                "dropped. Try again when that program has finished."
            )
        if before:
            with FileIO(old) as file:
                check_no_writer(path, file, wait=old == target)

    check_old(target)
    if before is None:
        spares.move(scratch, target)
        return
    ownership.pass_on(path, target, scratch)
    if (n_names := target.stat().st_nlink) > 1:
        say(f"{path} has {n_names} hard links; the others keep the file as it was.")
    with disk.uninterrupted():
        swap(scratch, target, before, check_old)


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
