"""Time reading trials and spikes from a remote file, against pynwb with remfile.

    python benchmarks/speed/remote.py [--scale 10] [--latency 0.03] [--repeats 3]

The file is written by pynwb: 100 time series of 10 MB each, 1,000 trials and 6 million spikes
(48 MB), once as pynwb stores them by default and once compressed. Both readers get it from one
loopback server, which waits before each reply, and both start with nothing cached. Times are wall
times, the best of the repeats, since waiting is what is measured.
"""

import argparse
import os
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import pynwb
import remfile
import yaml

from nwb_explore import open_session

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.archive import Archive
from support.plain_nwb import LAYOUT, write_plain_nwb

Data = tuple[np.ndarray, list[np.ndarray]]


def ours(url: str) -> Data:
    with open_session(url, layout=yaml.safe_load(LAYOUT)) as session:
        return session.trials["start_time"].to_numpy(), session.spike_times()


def peer(url: str) -> Data:
    with h5py.File(remfile.File(url)) as file, pynwb.NWBHDF5IO(file=file) as io:
        nwbfile = io.read()
        index = nwbfile.units["spike_times"]
        # One read of the whole column, which is far quicker than a read for each unit.
        trains = np.split(index.target.data[:], index.data[:-1])
        return nwbfile.trials.to_dataframe()["start_time"].to_numpy(), trains


def run(read: Callable[[str], Data], url: str, archive: Archive) -> tuple[float, Data]:
    archive.log.clear()
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NWB_EXPLORE_CACHE_DIR"] = cache
        started = time.perf_counter()
        data = read(url)
        return time.perf_counter() - started, data


def compare(url: str, archive: Archive, repeats: int) -> None:
    best, answers = [], []
    for name, read in (("nwb-explore", ours), ("pynwb with remfile", peer)):
        times = [run(read, url, archive)[0] for _ in range(repeats)]
        n_requests, n_bytes = archive.file_traffic()
        tracemalloc.start()
        answers.append(run(read, url, archive)[1])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        best.append(min(times))
        print(
            f"  {name:<19} {min(times):5.2f} s (first run {times[0]:.2f} s), {n_requests:3} "
            f"requests, {n_bytes / 1e6:6.1f} MB, peak memory {peak / 1e6:.0f} MB"
        )
    np.testing.assert_equal(*answers)
    print(f"  The answers agree. Ratio: {best[1] / best[0]:.1f}x")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=int, default=1, help="multiplies the trials and spikes")
    parser.add_argument("--latency", type=float, default=0.03, help="seconds before each reply")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    for compressed in (False, True):
        with tempfile.TemporaryDirectory() as folder, Archive(latency=given.latency) as archive:
            path = write_plain_nwb(
                Path(folder) / "large.nwb",
                n_trials=1000 * given.scale,
                n_units=100,
                spikes_per_unit=60_000 * given.scale,
                n_series=100,
                samples_per_series=5_000_000,
                compressed=compressed,
            )
            kind = "compressed" if compressed else "uncompressed"
            print(f"{path.stat().st_size / 1e9:.2f} GB, spikes {kind}")
            compare(archive.serve(path), archive, given.repeats)


if __name__ == "__main__":
    main()
