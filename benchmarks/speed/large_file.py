"""Time adding one result to a 20 MB file and to a 4 GB file.

python benchmarks/speed/large_file.py [--folder DIR] [--gigabytes 4]
"""

import argparse
import os
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import nwb_explore as nx
from nwb_explore.converters import convert
from nwb_explore.messages import muted
from nwb_explore.simulate import simulator

N_REPEATS = 9


def padded(source: Path, path: Path, n_bytes: float) -> Path:
    """Copy a file and add a raw signal to it, really written, of about this size."""
    shutil.copy(source, path)
    block = np.random.default_rng(0).integers(-500, 500, 5_000_000, np.int16)
    n_blocks = round(n_bytes / block.nbytes)
    with h5py.File(path, "r+") as file:
        signal = file.create_dataset("acquisition/raw", (n_blocks, len(block)), block.dtype)
        for row in range(n_blocks):
            signal[row] = block
    with path.open("r+b") as written:
        os.fsync(written.fileno())
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", help="where to write")
    parser.add_argument("--gigabytes", type=float, default=4)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as name, muted():
        root = Path(name)
        recipe = simulator("bandit")(seed=0, n_trials=1000, n_units=2).write(root / "lab")
        (source,) = convert(recipe, root / "source.nwb")
        with nx.open_session(source) as session:
            result = nx.analyses.hmm(session)
        small = padded(source, root / "small.nwb", 20e6)
        large = padded(source, root / "large.nwb", options.gigabytes * 1e9)
        seconds: dict[Path, list[float]] = {small: [], large: []}
        for repeat in range(N_REPEATS):
            for path, times in seconds.items():
                started = time.perf_counter()
                with nx.open_session(path) as session:
                    session.save(result, name=f"hmm_{repeat}")
                times.append(time.perf_counter() - started)
        medians = {path: statistics.median(times) for path, times in seconds.items()}
        for path, median in medians.items():
            print(f"{path.stat().st_size / 1e6:8,.0f} MB: {median:.3f} s (median of {N_REPEATS})")
        print(f"The large file takes {medians[large] / medians[small]:.2f} times as long.")


if __name__ == "__main__":
    main()
