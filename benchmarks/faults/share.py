"""Try every kind of write on a real file server, as it is and with the writer killed at each step.

    python benchmarks/faults/share.py --folder DIR

DIR is a folder on the share; all files go in a new folder inside it, which is removed afterwards.
Each write is tried alone, and while another process has the file open for reading. Then several
processes save into one file at once. `guest.py` provides a share where there is none.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path

from every_call import Scenario, Trial, require, scenarios, tally
from injection import End

import nwb_explore as nx
from nwb_explore.messages import muted
from nwb_explore.storage.writing import filesystems

# It locks the file as HDF5 does, and at the end reads through the handle that it has held.
READER = """
import fcntl, sys
with open(sys.argv[1], "rb") as file:
    fcntl.flock(file, fcntl.LOCK_SH)
    print(flush=True)
    sys.stdin.read()
    file.read()
"""
SECONDS_TO_TIDY = 5  # a server removes a file only when it learns that all have closed it


def hold_open(path: Path, readers: ExitStack) -> None:
    command = [sys.executable, "-S", "-c", READER, path]
    reader = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    readers.enter_context(reader).stdout.readline()


class ShareTrial(Trial):
    """A trial in which another process may hold the old file open, until it has been judged."""

    def __init__(self, scenario: Scenario, root: Path, *, with_reader: bool) -> None:
        self.with_reader = with_reader
        self.readers = ExitStack()
        super().__init__(scenario, root)  # which makes one undisturbed write
        self.check_tidy()

    def reset(self) -> None:
        self.readers.close()
        super().reset()
        if self.with_reader:
            hold_open(self.path, self.readers)

    def meet(self, fault: str, point: int) -> End:
        end = super().meet(fault, point)
        if end == End.UNTOUCHED:
            self.readers.close()
        return end

    def check_tidy(self) -> None:
        self.readers.close()
        deadline = time.monotonic() + SECONDS_TO_TIDY
        while self.files() != [self.path] and time.monotonic() < deadline:
            time.sleep(0.1)
        super().check_tidy()


def save_several(path: Path, prefix: str) -> None:
    for number in range(5):
        with nx.open_session(path) as session:
            session.save(session.results["hmm"], name=f"{prefix}{number}")


def write_at_once(analyzed: Path, folder: Path) -> None:
    path = folder / "together.nwb"
    path.write_bytes(analyzed.read_bytes())
    with get_context("fork").Pool(3) as pool:
        pool.starmap(save_several, [(path, prefix) for prefix in "abc"])
    with nx.open_session(path) as session:
        require(len(session.results) == 16, f"only {list(session.results)} were saved")
    print("Three processes saved five results each into one file, and all are there.")


def save_under_several_readers(analyzed: Path, folder: Path) -> None:
    """Each reader holds another version, and on SMB keeps that version's name taken."""
    path = folder / "read.nwb"
    path.write_bytes(analyzed.read_bytes())
    with ExitStack() as readers:
        for prefix in "abc":
            hold_open(path, readers)
            save_several(path, prefix)
    print("Saves went on while three readers each held an earlier version.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", required=True, type=Path, help="a folder on the share")
    parser.add_argument("--only", default="", help="try the writes with this in their name")
    options = parser.parse_args()
    total: Counter[str] = Counter()
    print(f"File system: {filesystems.kind_of(options.folder / 'any') or 'not known'}")
    print(f"{'Write':21}{'With':11}{'Fault':25}Points  Old  New  Unsound", flush=True)
    with (
        tempfile.TemporaryDirectory() as local,
        tempfile.TemporaryDirectory(dir=options.folder, ignore_cleanup_errors=True) as root,
        muted(),
    ):
        for scenario in scenarios(Path(local)):
            if options.only in scenario.name:
                for with_reader in (False, True) if scenario.before else (False,):
                    trial = ShareTrial(scenario, Path(root), with_reader=with_reader)
                    total += tally(trial, "kill", "a reader" if with_reader else "nobody")
        write_at_once(Path(local, "analyzed.nwb"), Path(root))
        save_under_several_readers(Path(local, "analyzed.nwb"), Path(root))
    print(f"Every undisturbed write succeeded. {total.total()} kills, {total['unsound']} unsound")
    return 1 if total["unsound"] else 0


if __name__ == "__main__":
    sys.exit(main())
