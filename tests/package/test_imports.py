import ast
import subprocess
import sys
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


def imports():
    for folder in ("nwb_explore", "converters", "spec"):
        for file in (ROOT / folder).rglob("*.py"):
            parts = file.relative_to(ROOT).with_suffix("").parts
            parts = parts if folder == "nwb_explore" else ("nwb_explore", *parts)
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    level, module = getattr(node, "level", 0), getattr(node, "module", None)
                    base = [
                        *(parts[:-level] if level else ()),
                        *(module.split(".") if module else ()),
                    ]
                    for alias in node.names:
                        yield parts, [*base, *alias.name.split(".")]


def test_imports_point_down():
    upward = [
        (source, target)
        for source, target in imports()
        if target[0] == "nwb_explore" and DEPTH[target[1]] < DEPTH[source[1]]
    ]
    assert upward == []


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
