"""Make a forked process meet one fault at one of its system calls."""

import errno
import os
import resource
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from itertools import count

from nwb_explore.errors import InputError

NEED_SPACE = ("write", "fsync", "ftruncate", "replace", "link", "open")
CHANGES = (*NEED_SPACE, "unlink", "chmod", "chown", "utime")
LOOKS = ("stat", "lstat", "listdir")


class End(IntEnum):
    """How a forked run ended."""

    DONE = 0
    UNTOUCHED = 1  # it made fewer calls than the fault was waiting for
    UNCHANGED = 2  # it refused, and said that nothing was changed
    REFUSED = 3
    INTERRUPTED = 4
    CRASHED = 5
    KILLED = -signal.SIGKILL


ANSWERED = {End.DONE, End.UNCHANGED, End.REFUSED}
Call = Callable[..., object]


def fail(code: int) -> None:
    raise OSError(code, os.strerror(code))


def kill(name: str, real: Call, *args: object, **kwargs: object) -> None:
    os.kill(os.getpid(), signal.SIGKILL)


def kill_mid_write(name: str, real: Call, descriptor: int, data: bytes) -> None:
    real(descriptor, data[: len(data) // 2])
    kill(name, real)


def interrupt(name: str, real: Call, *args: object, **kwargs: object) -> object:
    os.kill(os.getpid(), signal.SIGINT)
    return real(*args, **kwargs)


def io_error(name: str, real: Call, *args: object, **kwargs: object) -> None:
    fail(errno.EIO)


def no_space(name: str, real: Call, *args: object, **kwargs: object) -> object:
    return fail(errno.ENOSPC) if name in NEED_SPACE else real(*args, **kwargs)


def act_then_fail(name: str, real: Call, *args: object, **kwargs: object) -> None:
    real(*args, **kwargs)
    fail(errno.EIO)


def pretend(name: str, real: Call, *args: object, **kwargs: object) -> int | None:
    if name != "write":
        return None
    os.lseek(args[0], len(args[1]), os.SEEK_CUR)
    return len(args[1])


def remove_target(name: str, real: Call, source: str, target: str) -> None:
    with suppress(FileNotFoundError):
        os.remove(target)  # noqa: PTH107 (unlink is itself watched)
    fail(errno.EACCES)


@dataclass(frozen=True)
class Fault:
    """``first`` stands in for one of the ``calls``, and ``later`` for each of ``then`` after it."""

    first: Call
    ends: set[End]
    calls: tuple[str, ...] = CHANGES
    later: Call | None = None
    then: tuple[str, ...] = CHANGES


RENAMES = ("replace",)
FAULTS = {
    "kill": Fault(kill, {End.KILLED}),
    "kill mid-write": Fault(kill_mid_write, {End.KILLED}, ("write",)),
    "kill, again in recovery": Fault(kill, {End.KILLED}),
    "Ctrl-C": Fault(interrupt, {End.INTERRUPTED}),
    "disk full": Fault(no_space, ANSWERED, later=no_space),
    "size limit": Fault(no_space, {End.UNCHANGED}, ()),
    "I/O error": Fault(io_error, ANSWERED),
    "acts, then fails": Fault(act_then_fail, ANSWERED),
    "acts, server is gone": Fault(act_then_fail, ANSWERED, later=io_error, then=CHANGES + LOOKS),
    "claims to have acted": Fault(pretend, ANSWERED, ("write", "replace", "link", "unlink")),
    "rename removes target": Fault(remove_target, ANSWERED, RENAMES),
    "every rename does": Fault(remove_target, ANSWERED, RENAMES, remove_target, RENAMES),
    "rename does, then kill": Fault(remove_target, {End.KILLED, *ANSWERED}, RENAMES, kill),
}


def inject(fault: Fault, point: int, stride: int) -> list[str]:
    """Meet a fault at call number ``point``, counting one write in ``stride``. Lists the calls."""
    made: list[str] = []
    writes = count()

    def call(name: str, real: Call, *args: object, **kwargs: object) -> object:
        if name == "open" and not args[1] & os.O_CREAT:
            return real(*args, **kwargs)
        if len(made) > point:
            if fault.later and name in fault.then:
                return fault.later(name, real, *args, **kwargs)
        elif name in fault.calls and not (name == "write" and next(writes) % stride):
            made.append(name)
            if len(made) > point:
                return fault.first(name, real, *args, **kwargs)
        return real(*args, **kwargs)

    for name in (*CHANGES, *LOOKS):
        setattr(os, name, partial(call, name, getattr(os, name)))
    return made


def forked(work: Callable[[], object], fault: str, point: int, stride: int = 1) -> End:
    """Do some work in a child process that meets a fault, and tell how it ended."""
    if child := os.fork():
        return End(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    end = End.CRASHED
    try:
        sys.unraisablehook = lambda _: os._exit(End.CRASHED)  # an error that was only printed
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if fault == "size limit":  # the kernel's own refusal; the point is a number of bytes
            resource.setrlimit(resource.RLIMIT_FSIZE, (point, point))
        made = inject(FAULTS[fault], point, stride)
        work()
        end = End.DONE if len(made) > point else End.UNTOUCHED
    except InputError as error:
        end = End.UNCHANGED if "nothing was changed" in str(error) else End.REFUSED
    except KeyboardInterrupt:
        end = End.INTERRUPTED
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(end)
