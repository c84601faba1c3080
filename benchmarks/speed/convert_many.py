"""Time the conversion of one table of many people into one file each, then labelling them.

    python benchmarks/speed/convert_many.py [--data ../shared/data] [--validate]

The tables are ``zid-2arm`` (258 people; Zid, Ebitz et al., bioRxiv 2024.07.08.602539) and
``wang-4arm`` (100 people; Wang et al.). The peer is pynwb, writing a file that holds
the same trials and nothing else, in its usual way.
"""

import argparse
import os
import tempfile
import time
from contextlib import redirect_stdout
from datetime import UTC, datetime
from io import StringIO
from pathlib import Path

import pandas as pd
from pynwb import NWBHDF5IO, NWBFile
from pynwb.epoch import TimeIntervals

from nwb_explore.cli import main as command
from nwb_explore.converters import convert
from nwb_explore.messages import muted

TRIALS = {
    "zid-2arm": {
        "columns": {"choice": "choice", "reward": "reward", "arm_values": ["arm1", "arm2"]},
        "arms": [0, 1],
        "where": {"practice": 0},
        "split_by": "subject",
    },
    "wang-4arm": {"columns": {"choice": "chosen_door", "reward": "reward"}, "split_by": "ID_num"},
}


def recipe(data: Path, name: str) -> dict[str, object]:
    person = TRIALS[name]["split_by"]
    return {
        "task": "bandit",
        "session": {"id": "1", "description": "A restless bandit.", "start_time": "unknown"},
        "subject": {"id": f"{{{person}}}", "species": "human", "sex": "U", "age": "unknown"},
        "trials": {"file": data / name / "trials.csv", **TRIALS[name]},
    }


def plain_pynwb(table: Path, person: str, folder: Path, n_files: int = 10) -> float:
    """CPU seconds a file for pynwb alone, given whole columns and checking nothing."""
    groups = list(pd.read_csv(table).groupby(person))[:n_files]
    started = time.process_time()
    for name, frame in groups:
        rows = frame.reset_index(drop=True)
        rows = rows.assign(start_time=rows.index * 1.0, stop_time=rows.index + 1.0)
        nwbfile = NWBFile("plain", str(name), datetime(1900, 1, 1, tzinfo=UTC))
        nwbfile.trials = TimeIntervals.from_dataframe(rows, name="trials")
        with NWBHDF5IO(folder / "plain.nwb", "w") as io:
            io.write(nwbfile)
    return (time.process_time() - started) / len(groups)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    default = os.environ.get("NWB_EXPLORE_TEST_DATA", "../shared/data")
    parser.add_argument("--data", type=Path, default=default)
    parser.add_argument("--validate", action="store_true", help="also check every file")
    arguments = parser.parse_args()
    for name in TRIALS:
        with tempfile.TemporaryDirectory() as folder, muted():
            started = time.process_time()
            paths = convert(recipe(arguments.data, name), Path(folder) / "nwb")
            seconds = time.process_time() - started
            table = arguments.data / name / "trials.csv"
            plain = plain_pynwb(table, str(TRIALS[name]["split_by"]), Path(folder))
            print(
                f"{name}: {len(paths)} files in {seconds:.1f} CPU s, "
                f"{1e3 * seconds / len(paths):.0f} ms each; plain pynwb {1e3 * plain:.0f} ms each"
            )
            for label, flags in (("hmm", []), ("hmm --pool", ["--pool", "--name", "pooled"])):
                started = time.process_time()
                with redirect_stdout(StringIO()):
                    code = command(["analyze", "hmm", str(Path(folder) / "nwb"), *flags])
                seconds = time.process_time() - started
                each = f"{1e3 * seconds / len(paths):.0f} ms each"
                print(f"  analyze {label}: {seconds:.1f} CPU s, {each}; exit code {code}")
            if arguments.validate:
                from nwb_explore.archive.check import check_file

                valid = sum(all(p.severity != "error" for p in check_file(f)) for f in paths)
                print(f"{name}: {valid} of {len(paths)} files are valid")


if __name__ == "__main__":
    main()
