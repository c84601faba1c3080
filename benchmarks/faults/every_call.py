"""Break real writes at every system call in turn, and check that nothing is lost.

    python benchmarks/faults/every_call.py [--quick] [--only WORDS] [--folder DIR]

Each point runs in a forked process, so this needs Linux or macOS. Straight after each fault, a
visible file must hold the old bytes, or all that an undisturbed write gives, and what the run said
must be true. The next run must find that file under its real name, be able to write, and leave no
other. Each write is tried as on a local disk and as on a share.
"""

import argparse
import hashlib
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, product
from pathlib import Path

import h5py
import numpy as np
from injection import FAULTS, End, forked

import nwb_explore as nx
from nwb_explore.converters import convert
from nwb_explore.messages import muted
from nwb_explore.simulate import simulator
from nwb_explore.storage.reading import opening
from nwb_explore.storage.writing import filesystems, transaction

DIFFERS_EACH_RUN = ("object_id", "identifier", "file_create_date")
QUICK = {
    "small file": tuple(FAULTS),
    "add": ("kill", "rename removes target"),
    "add to companion": ("every rename does",),
    "attach": ("rename removes target",),
    "convert --overwrite": ("rename removes target",),
}


@dataclass
class Scenario:
    """One kind of write. ``before`` is the file that it starts from, if any, and ``place`` where.

    A new file takes hundreds of writes to a scratch file, so only one in ``stride`` meets a fault.
    """

    name: str
    before: Path | None
    write: Callable[[Path], None]
    place: Path = Path("session.nwb")
    stride: int = 1


def contents(path: Path) -> dict[str, bytes]:
    """Digest every dataset and attribute, reading with plain h5py as any other program would."""

    def digest(value: object) -> bytes:
        array = np.asarray(value)
        if array.dtype.kind != "O":
            return hashlib.sha256(array.tobytes()).digest()
        cells = [file[c].name if isinstance(c, h5py.Reference) else c for c in array.ravel()]
        return hashlib.sha256(repr(cells).encode()).digest()

    def visit(name: str, node: h5py.HLObject) -> None:
        found.update({f"{name}/{key}": digest(value) for key, value in node.attrs.items()})
        found[name] = digest(node[()]) if isinstance(node, h5py.Dataset) else b""

    found: dict[str, bytes] = {}
    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return {name: value for name, value in found.items() if not name.endswith(DIFFERS_EACH_RUN)}


class Trial:
    """Runs one scenario again and again in a folder, and judges what each fault leaves."""

    def __init__(self, scenario: Scenario, root: Path) -> None:
        self.scenario, self.root = scenario, root
        self.old = scenario.before.read_bytes() if scenario.before else None
        self.folder: Path | None = None
        self.reset()
        self.write()
        self.new, self.new_size = contents(self.path), self.path.stat().st_size
        if scenario.before and not scenario.name.startswith("convert"):
            kept = contents(scenario.before)
            changed = [k for k in kept if kept[k] != self.new.get(k) and "analysis/" not in k]
            require(not changed, f"an undisturbed write changes {changed}")

    def reset(self) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)
        self.folder = Path(tempfile.mkdtemp(dir=self.root))  # a share is slow to free a name
        self.path = self.folder / self.scenario.place
        if self.old is not None:
            self.path.parent.mkdir(exist_ok=True)
            self.path.write_bytes(self.old)

    def write(self) -> None:
        self.scenario.write(self.folder)

    def reopen(self) -> None:
        if transaction.exists(self.path):
            opening.open_local(self.path).close()

    def files(self) -> list[Path]:
        return [path for path in self.folder.rglob("*") if path.is_file()]

    def meet(self, fault: str, point: int) -> End:
        self.reset()
        return forked(self.write, fault, point, self.scenario.stride)

    def ends(self, fault: str) -> Iterator[End]:
        """Meet the fault at each point in turn, yielding with the folder as it was left."""
        sizes = np.linspace(0, self.new_size - 1, 24).astype(int).tolist()
        for point in sizes if fault == "size limit" else count():
            if (end := self.meet(fault, point)) == End.UNTOUCHED:
                return
            if fault != "kill, again in recovery":
                yield end
                continue
            for second in count():
                if (end := forked(self.reopen, fault, second)) == End.UNTOUCHED:
                    break
                yield end
                self.meet(fault, point)

    def state_of(self, path: Path) -> str | None:
        if not path.exists():
            return "old" if self.old is None else None
        if path.read_bytes() == self.old:
            return "old"
        return "new" if contents(path) == self.new else None

    def judge(self, fault: str, end: End) -> str:
        """Name the state that a fault left, or raise if it is not a sound one."""
        require(end in FAULTS[fault].ends, f"the process ended as {end.name}")
        at_once = self.state_of(self.path)
        if at_once is None:
            require(not self.path.exists(), "the file is neither old nor new")
            visible = [path for path in self.files() if not path.name.startswith(".")]
            require(any(map(self.state_of, visible)), "no whole copy can be seen")
        require(end != End.DONE or at_once == "new", "it claimed success, but nothing is there")
        require(end != End.UNCHANGED or at_once == "old", "it claimed to have changed nothing")
        self.reopen()
        state = self.state_of(self.path)
        require(state is not None, "the next run did not find the file")
        require(at_once in (None, state), "the next run changed what the file holds")
        if state == "old" or end != End.KILLED:
            self.write()
            require(contents(self.path) == self.new, "the next run wrote something else")
        self.check_tidy()
        return state

    def check_tidy(self) -> None:
        require(self.files() == [self.path], f"litter is left: {self.files()}")


def require(condition: bool, complaint: str) -> None:
    if not condition:
        raise AssertionError(complaint)


def scenarios(root: Path) -> list[Scenario]:
    recipe = simulator("bandit")(seed=0, n_trials=300, n_units=4).write(root / "lab")
    (plain,) = convert(recipe, root / "plain.nwb")
    analyzed = Path(shutil.copy(plain, root / "analyzed.nwb"))
    with nx.open_session(analyzed) as session:
        session.save(nx.analyses.hmm(session, seed=1))
        result = nx.analyses.hmm(session)

    def save(folder: Path) -> None:
        with nx.open_session(folder / "session.nwb") as session:
            session.save(result, overwrite=True)

    with nx.open_session(plain, out=root / "out") as session:
        session.save(nx.analyses.hmm(session, seed=1))
        companion = Path(session.results.where)
    place = companion.relative_to(root / "out")

    def save_companion(folder: Path) -> None:
        with nx.open_session(plain, out=folder) as session:
            session.save(result, overwrite=True)

    def attach(folder: Path) -> None:
        with nx.open_session(folder / "session.nwb") as session:
            session.attach(companion, overwrite=True)

    def reconvert(folder: Path) -> None:
        convert(recipe, folder / "session.nwb", overwrite=True)

    with h5py.File(small := root / "small.h5", "w") as file:
        file["raw"] = np.arange(5000)

    def change_small(folder: Path) -> None:
        def change(file: h5py.File) -> None:
            file.require_dataset("analysis/ones", (2000,), float)[:] = 1

        transaction.update(folder / "session.nwb", change, lambda file: None)

    return [
        Scenario("small file", small, change_small),
        Scenario("add", plain, save),
        Scenario("replace", analyzed, save),
        Scenario("new companion", None, save_companion, place, stride=30),
        Scenario("add to companion", companion, save_companion, place),
        Scenario("attach", plain, attach),
        Scenario("convert", None, reconvert, stride=30),
        Scenario("convert --overwrite", analyzed, reconvert, stride=30),
    ]


def tally(trial: Trial, fault: str, label: str) -> Counter[str]:
    """Try one fault at every point, and print a row."""
    states: Counter[str] = Counter()
    for number, end in enumerate(trial.ends(fault)):
        try:
            states[trial.judge(fault, end)] += 1
        except Exception as error:
            states["unsound"] += 1
            print(f"  point {number}: {error!r}")
    counts = f"{states.total():6}{states['old']:5}{states['new']:5}{states['unsound']:9}"
    print(f"{trial.scenario.name:21}{label:11}{fault:25}{counts}", flush=True)
    return states


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="try a subset, in about a minute")
    parser.add_argument("--only", default="", help="try the writes and faults with this in a name")
    parser.add_argument("--folder", help="where to write")
    options = parser.parse_args()
    kinds = {"this disk": filesystems.kind_of, "a share": lambda path: "cifs"}
    total: Counter[str] = Counter()
    print(f"{'Write':21}{'As on':11}{'Fault':25}Points  Old  New  Unsound", flush=True)
    with tempfile.TemporaryDirectory(dir=options.folder) as root, muted():
        for scenario, kind in product(scenarios(Path(root)), kinds):
            filesystems.kind_of = kinds[kind]
            faults = QUICK.get(scenario.name, ()) if options.quick else FAULTS
            if chosen := [each for each in faults if options.only in f"{scenario.name} {each}"]:
                trial = Trial(scenario, Path(root))
                for fault in chosen:
                    total += tally(trial, fault, kind)
    print(f"{total.total()} points, {total['unsound']} unsound")
    return 1 if total["unsound"] or not total else 0


if __name__ == "__main__":
    sys.exit(main())
