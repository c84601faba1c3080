import ast
import re
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = [
    "cli __main__",
    "converters study report simulate",
    "analyses plots",
    "core",
    "storage archive extension tasks spec",
    "models",
    "errors messages home __init__ _version",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}


MAY_IMPORT = {
    ("analyses", "framework"): (),
    ("analyses", "any_task"): ("framework",),
    ("models", "stats"): (),
    ("models", "spikes"): (),
    ("models", "decoders"): ("stats",),
    ("models", "learners"): ("stats",),
    ("models", "states"): ("stats",),
    ("models", "population"): ("stats", "decoders"),
    ("plots", "any_task"): ("style",),
}


def sources():
    for folder in ("nwb_explore", "converters", "spec"):
        yield from (ROOT / folder).rglob("*.py")


def imports():
    for file in sources():
        parts = file.relative_to(ROOT).with_suffix("").parts
        parts = parts if parts[0] == "nwb_explore" else ("nwb_explore", *parts)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                base = [*(parts[:-level] if level else ()), *(module.split(".") if module else ())]
                for alias in node.names:
                    yield parts, [*base, *alias.name.split(".")]


def test_imports_point_down():
    upward = [
        (source, target)
        for source, target in imports()
        if target[0] == "nwb_explore" and DEPTH[target[1]] < DEPTH[source[1]]
    ]
    assert upward == []


def test_within_a_layer_what_is_shared_does_not_import_those_who_share_it():
    upward = {
        (source[1:3], target[2])
        for source, target in imports()
        if source[1:3] in MAY_IMPORT and target[:2] == ["nwb_explore", source[1]]
        if target[2] not in (source[2], *MAY_IMPORT[source[1:3]]) and target[2][0] != "_"
    }
    assert upward == set()


def test_the_core_has_no_circle():
    needs = {}
    for source, target in imports():
        if source[1] == "core" and target[:2] == ["nwb_explore", "core"]:
            needs.setdefault(source[2], set()).add(target[2])
    assert list(TopologicalSorter(needs).static_order())


def test_only_a_session_touches_its_private_members():
    reaching = re.compile(r"(session|holder|\.reader|\.store)\._[a-z]")
    assert [file for file in sources() if reaching.search(file.read_text(encoding="utf-8"))] == []


def test_every_folder_fits_on_a_screen_and_is_packaged():
    sizes = Counter(file.parent for file in sources() if file.stem != "__init__")
    assert {folder: n for folder, n in sizes.items() if n > 13} == {}
    packaged = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"][
        "packages"
    ]
    folders = {file.parent for file in sources()}
    names = {".".join(folder.relative_to(ROOT).parts) for folder in folders}
    assert {name.removeprefix("nwb_explore.") for name in packaged} == {
        name.removeprefix("nwb_explore.") for name in names
    }


def test_every_folder_of_tests_is_a_folder_of_the_source():
    folders = {file.parent.relative_to(ROOT / "tests") for file in ROOT.glob("tests/**/test_*.py")}
    strays = [
        f for f in folders if not (ROOT / "nwb_explore" / f).is_dir() and not (ROOT / f).is_dir()
    ]
    assert strays == [Path("package")]


def test_models_know_nothing_of_files_and_analyses_nothing_of_hdf5():
    banned = {"h5py", "pynwb", "hdmf", "cyclopts"}
    assert [
        s
        for s, target in imports()
        if s[1] in ("models", "analyses", "plots") and target[0] in banned
    ] == []


@pytest.mark.parametrize("command", ["--help", "show"])
def test_quick_commands_import_nothing_heavy(command, simulated):
    arguments = [command] if command == "--help" else [command, str(simulated("bandit"))]
    script = (
        f"import sys; from nwb_explore.cli import main; assert main({arguments}) == 0; "
        "heavy = {'pynwb', 'hdmf', 'numba', 'sklearn', 'scipy', 'matplotlib', 'dandi', "
        "'pydantic'}; "
        "sys.exit(' '.join(heavy & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
