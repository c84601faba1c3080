"""The validate command."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from nwb_explore.archive.files import local_files
from nwb_explore.errors import counted
from nwb_explore.messages import printable, progress, say

if TYPE_CHECKING:
    from nwb_explore.archive.check import Problem


def validate(*files: str) -> int:
    """Check, offline, that files are valid NWB and that DANDI would accept them.

    Runs pynwb's validator, nwbinspector's DANDI rules and dandi's metadata extraction. Exits
    with 1 if a file has an error; warnings do not stand in the way of an upload.

    Parameters
    ----------
    files
        NWB files, or folders of them.
    """
    paths = local_files(files)
    from nwb_explore.archive.check import check_file  # slow to import, and --help does without

    n_invalid = 0
    for path in progress(paths, "Checking files"):
        problems = check_file(path)
        print(verdict(path, problems), flush=True)
        n_invalid += any(problem.severity == "error" for problem in problems)
    if len(paths) > 1:
        say(f"{len(paths) - n_invalid:,} of {counted(len(paths), 'file')} are valid.")
    return 1 if n_invalid else 0


def verdict(path: Path, problems: Sequence["Problem"]) -> str:
    """Word a file's verdict, with a line for each problem."""
    n_errors = sum(problem.severity == "error" for problem in problems)
    words = [counted(n_errors, "error") if n_errors else "valid"]
    if len(problems) > n_errors:
        words.append(counted(len(problems) - n_errors, "warning"))
    return printable("\n  ".join([f"{path}: {', '.join(words)}", *map(str, problems)]))
