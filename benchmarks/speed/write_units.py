"""Time writing units against pynwb's ``add_unit``, and measure the memory of a large conversion.

    python benchmarks/speed/write_units.py [--skip-peer] [--skip-memory]

Times are CPU seconds. The memory is the peak resident size of a whole ``convert`` process.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
from pynwb import NWBHDF5IO, NWBFile

from nwb_explore import open_session
from nwb_explore.converters.spikes import SpikeSource, add_units, load_probes
from nwb_explore.extension.output import blank_nwbfile

SAMPLING_FREQUENCY = 30_000
CONVERT = """
import resource, sys, time
from nwb_explore.converters import convert
convert(sys.argv[1], sys.argv[2])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak * (1 if sys.platform == "darwin" else 1024), time.process_time())
"""
RECIPE = """
task: generic
session: {id: large, description: Random spikes., start_time: unknown}
subject: {id: none, species: Mus musculus, sex: U, age: P0D/}
spikes: [%s]
"""


def phy_folder(folder: Path, n_units: int, n_spikes: int) -> None:
    """Write the arrays in pieces: a child process starts with its parent's peak memory."""
    folder.mkdir()
    (folder / "params.py").write_text(f"sample_rate = {SAMPLING_FREQUENCY}")
    rng, step = np.random.default_rng(0), 1_000_000
    pieces = {
        ("spike_times.npy", "<u8"): lambda start: 3 * np.arange(start, start + step),
        ("spike_clusters.npy", "<u4"): lambda start: rng.integers(n_units, size=step),
    }
    for (name, dtype), piece in pieces.items():
        with (folder / name).open("wb") as file:
            header = {"descr": dtype, "fortran_order": False, "shape": (n_spikes,)}
            np.lib.format.write_array_header_1_0(file, header)
            for start in range(0, n_spikes, step):
                piece(start).astype(dtype).tofile(file)


def timed_write(path: Path, fill: Callable[[NWBFile], object]) -> float:
    started, nwbfile = time.process_time(), blank_nwbfile()
    fill(nwbfile)
    with NWBHDF5IO(path, "w") as io:
        io.write(nwbfile)
    return time.process_time() - started


def compare(root: Path, *, with_peer: bool) -> None:
    phy_folder(root / "phy", 500, 10_000_000)
    started = time.process_time()
    probes = load_probes([SpikeSource(path="phy")], root)
    reading = time.process_time() - started
    ours = timed_write(root / "ours.nwb", lambda nwbfile: add_units(nwbfile, probes))
    print(f"500 units, 10 M spikes: {ours:.2f} s to write, after {reading:.2f} s to read Phy")
    if with_peer:
        trains = probes[0].trains()
        peer = timed_write(root / "peer.nwb", lambda f: [f.add_unit(spike_times=t) for t in trains])
        with h5py.File(root / "ours.nwb") as first, h5py.File(root / "peer.nwb") as second:
            for name in ("units/spike_times", "units/spike_times_index", "units/id"):
                np.testing.assert_array_equal(first[name], second[name])
        print(f"pynwb add_unit: {peer:.1f} s for the same arrays; {peer / ours:.0f} times as long")


def memory(n_probes: int, n_units: int = 1000, n_spikes: int = 100_000_000) -> None:
    with tempfile.TemporaryDirectory() as name:
        root, names = Path(name), [f"probe_{number}" for number in range(n_probes)]
        for probe in names:
            phy_folder(root / probe, n_units // n_probes, n_spikes // n_probes)
        (root / "session.yaml").write_text(RECIPE % ", ".join(names))
        command = [sys.executable, "-c", CONVERT, root / "session.yaml", root / "large.nwb"]
        peak, seconds = map(float, subprocess.check_output(command).split())
        tracemalloc.start()
        with open_session(root / "large.nwb") as session:
            held = sum(train.nbytes for train in session.spike_times([0, 500, 999]))
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    print(f"Reading 3 of those units, {held / 1e6:.1f} MB, allocates {used / 1e6:.1f} MB")
    print(
        f"1,000 units, 100 M spikes, from {n_probes} folder(s): {seconds:.1f} s, peak "
        f"{peak / 1e6:,.0f} MB, {peak / (8 * n_spikes):.2f} times the spikes' size"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--skip-peer", action="store_true", help="it takes about a minute")
    parser.add_argument("--skip-memory", action="store_true", help="it needs 2 GB of disk")
    options = parser.parse_args()
    if not options.skip_memory:
        memory(n_probes=1)
        memory(n_probes=2)
    with tempfile.TemporaryDirectory() as root:
        compare(Path(root), with_peer=not options.skip_peer)


if __name__ == "__main__":
    main()
