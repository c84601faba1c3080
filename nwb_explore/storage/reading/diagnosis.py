"""Why reading failed. A file is called damaged only when HDF5 finds its bytes to be wrong.

Someone who is told so may overwrite their only copy, when the fault was a server's or a library's.
"""

import errno
import os
import re
import traceback
import zlib
from collections.abc import Iterator
from pathlib import Path

from nwb_explore.errors import InputError

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)

_STARTS = {
    b"version https://git-lfs": 'is a Git LFS pointer, not the data. Run "git lfs pull".',
    b"/annex/objects/": 'is a git-annex pointer, not the data. Run "datalad get" on it.',
    b"<!doctype html": "is a web page, not an NWB file. Download the file itself.",
    b"<html": "is a web page, not an NWB file. Download the file itself.",
}
# HDF5's words for a structure that contradicts itself.
_DAMAGE = re.compile(
    r"\bbad |wrong .*(signature|version)|checksum|corrupt|addr(ess)? overflow|truncated file|"
    r"ran off (the )?end|past end|exceeds eoa|out of bounds|inflate\(\) failed|"
    r"filter returned failure|message (type )?not (found|aligned)|(invalid|unknown|incorrect) .*"
    r"(version|type|class|size|flag|offset|address)|unable to (offset|decode|deserialize)",
    re.IGNORECASE,
)
_NO_PROOF = re.compile(r"bad version number|invalid identifier")  # a newer format; a closed file
_ABSENT = re.compile(r"doesn't exist|component not found|can't locate attribute")
_NO_FILTER = re.compile(r"required filter|plugin|can't open directory")
_VALIDATE = "`nwb-explore validate`"


class DamagedError(OSError):
    """A file's bytes are seen to be wrong."""


class MalformedError(ValueError):
    """A file's contents contradict NWB, as when an index runs past its data."""


def system_code(error: BaseException) -> int | None:
    """The system's error number behind an exception. HDF5 often gives it only in its text."""
    for cause in _causes(error):
        if isinstance(cause, OSError) and cause.errno:
            return cause.errno
        if (quoted := re.search(r"errno = (\d+)", str(cause))) and int(quoted[1]):
            return int(quoted[1])
    return None


def diagnose(error: BaseException) -> str:
    """Say, in full sentences, what an exception shows about the file and what to do."""
    if code := system_code(error):
        return _system_fault(code)
    reason = reason_of(error)
    from_hdf5 = " ".join(str(cause) for cause in _causes(error) if _comes_from_hdf5(cause))
    if "signature not found" in from_hdf5:
        return "It lacks HDF5's signature, so it is not an NWB file, or its start is damaged."
    if _NO_FILTER.search(from_hdf5):
        return (
            f"It is compressed by a filter that HDF5 lacks here ({reason}). Point "
            "HDF5_PLUGIN_PATH at that filter; the package hdf5plugin has the common ones."
        )
    if isinstance(error, MalformedError) or _ABSENT.search(from_hdf5):
        return f"The file does not follow NWB ({reason}). Check it with {_VALIDATE}."
    is_wrong = _DAMAGE.search(from_hdf5) and not _NO_PROOF.search(from_hdf5)
    if is_wrong or isinstance(error, DamagedError | zlib.error):
        return f"The file is damaged ({reason}). Keep it, and copy or download it again beside it."
    return (
        f"Reading it raised {type(error).__name__} ({reason}). The cause may be the file or the "
        f"software: see whether {_VALIDATE}, or pynwb alone, can read it."
    )


def unreadable(path: Path, error: Exception) -> InputError:
    """Explain why HDF5 would not open a file."""
    if isinstance(error, PermissionError):
        return InputError(f"{path} cannot be read: permission denied.")
    if isinstance(error, BlockingIOError) or "already open for write" in str(error):
        return InputError(
            f"{path} is open for writing in another program, or one crashed while writing it. "
            'Close that program; after a crash, run "h5clear -s" on a copy.'
        )
    if cut := re.search(r"truncated file: eof = (\d+).*stored_eof = (\d+)", str(error)):
        return InputError(
            f"{path} is cut short: it has {int(cut[1]):,} of its {int(cut[2]):,} bytes. "
            "Copy or download it again."
        )
    if "signature not found" in str(error):
        with path.open("rb") as file:
            start = file.read(64).lstrip().lower()
        for mark, explanation in _STARTS.items():
            if start.startswith(mark):
                return InputError(f"{path} {explanation}")
        lack = "is not an NWB file: it is not HDF5" if start else "is empty"
        return InputError(f"{path} {lack}. Check the path, or copy the file again.")
    return InputError(f"{path} cannot be read. {diagnose(error)}")


def reason_of(error: BaseException) -> str:
    """An exception's message, on one line. hdmf's carry a dump of the whole group ahead of it."""
    texts = [argument for argument in error.args if isinstance(argument, str)]
    return " ".join((texts[-1] if texts else str(error) or type(error).__name__).split())[:600]


def _system_fault(code: int) -> str:
    if code in NO_LOCKS:
        remedy = "Its file system has no locks: set HDF5_USE_FILE_LOCKING=FALSE."
    elif code in (errno.EACCES, errno.EAGAIN):
        remedy = "Check your rights to it, and that no other program is writing it."
    else:
        remedy = "Check the disk or the connection to the server, and try again."
    return f'The system reported "{os.strerror(code)}", not a fault in the file. {remedy}'


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _comes_from_hdf5(error: BaseException) -> bool:
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return bool(frames) and frames[-1].f_globals.get("__name__", "").startswith("h5py")
