"""Damage an NWB file in many ways, and check that each command answers without a traceback.

    python benchmarks/faults/corrupt_files.py [--files 100] [--seed 0]

Each command runs in a forked process under a cap on CPU time and memory, so this needs Linux. A
command may succeed, since HDF5 has no checksum on most bytes, but one that fails must leave the
file as it was.
"""

import argparse
import os
import resource
import signal
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

import h5py
import numpy as np

from nwb_explore.cli import main as command_line
from nwb_explore.converters import convert
from nwb_explore.messages import muted
from nwb_explore.simulate import simulator

COMMANDS = (
    "show {}",
    "show {} hmm --json",
    "verify {}",
    "validate {}",
    "analyze hmm {} --overwrite",
)
CPU_SECONDS = 10
MEMORY = 8 * 2**30
TRACEBACK = 70


def run(command: str, path: Path) -> int:
    with muted(), open(os.devnull, "w") as sys.stdout:  # noqa: PTH123
        try:
            return command_line([word.format(path) for word in command.split()])
        finally:
            sys.stdout = sys.__stdout__


def run_capped(command: str, path: Path) -> int:
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    code = TRACEBACK
    try:
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS + 1))
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        code = run(command, path)
    except BaseException:
        traceback.print_exc(limit=-4, chain=False)
    finally:
        os._exit(code)


def structure_offsets(path: Path) -> list[int]:
    """Find where the objects' headers are: damage to plain numbers troubles no reader."""
    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        return [h5py.h5o.get_info(file[name].id).addr for name in names if "specif" not in name]


def damaged(data: bytes, offsets: list[int], rng: np.random.Generator) -> tuple[str, bytes]:
    kind = rng.choice(["cut", "zeroed block", "noisy block", "flipped bits", "flipped header"])
    at, copy = int(rng.integers(len(data))), np.frombuffer(data, np.uint8).copy()
    if kind == "cut":
        copy = copy[:at]
    elif kind == "zeroed block":
        copy[at - at % 4096 :][:4096] = 0
    elif kind == "noisy block":
        copy[at : at + 512] = rng.integers(256, size=len(copy[at : at + 512]))
    else:
        places = rng.integers(len(data), size=20)
        if kind == "flipped header":
            places = np.minimum(rng.choice(offsets, 3) + rng.integers(200, size=3), len(data) - 1)
        copy[places] ^= (1 << rng.integers(8, size=len(places))).astype(np.uint8)
    return kind, copy.tobytes()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--files", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the files that gave trouble")
    options = parser.parse_args()
    rng, outcomes = np.random.default_rng(options.seed), Counter[str]()
    with tempfile.TemporaryDirectory() as root, muted():
        recipe = simulator("bandit")(seed=0, n_trials=100, n_units=1).write(Path(root, "lab"))
        (path,) = convert(recipe, Path(root, "session.nwb"))
        for command in reversed(COMMANDS):  # stores the result, and pays once for every import
            if run(command, path):
                return 1
        data, offsets = path.read_bytes(), structure_offsets(path)
        for number in range(options.files):
            kind, broken = damaged(data, offsets, rng)
            for command in COMMANDS:
                path.write_bytes(broken)
                code = run_capped(command, path)
                outcome = {0: "succeeded", 1: "refused", 2: "refused", TRACEBACK: "traceback"}.get(
                    code, "ran out of time" if code == -signal.SIGXCPU else "crashed"
                )
                if code and path.read_bytes() != broken:
                    outcome = "failed after writing"
                outcomes[outcome] += 1
                if outcome not in ("succeeded", "refused"):
                    print(
                        f"file {number} ({kind}), {command.format('FILE')}: {outcome}", flush=True
                    )
                    if options.keep:
                        (options.keep / f"{number}.nwb").write_bytes(broken)
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()))
    return int(outcomes.total() > outcomes["succeeded"] + outcomes["refused"])


if __name__ == "__main__":
    sys.exit(main())
