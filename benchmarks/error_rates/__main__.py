"""Measure how often each statistical test gives p <= 0.05.

    python -m benchmarks.error_rates [FAMILY]... [--page]

Exits 1 when a main test passes 7.5% without its effect.
"""

import argparse
import importlib
import re
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from nwb_explore.messages import muted

from .harness import Benchmark

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "methods" / "error-rates.md"
FAMILIES = sorted(path.stem for path in Path(__file__).with_name("claims").glob("[a-z]*.py"))


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("families", nargs="*", default=FAMILIES, help=f"any of {', '.join(FAMILIES)}")
    add("--test", default="", help="only the tests whose analysis and key match this pattern")
    add("--world", default="", help="only the worlds whose name matches this pattern")
    add("--rehearse", type=int, metavar="RUNS", help="so many runs, on seeds of their own")
    add("--resume", action="store_true", help="keep the runs that are on record")
    add("--page", action="store_true", help="write each family's table into the manual")
    given = parser.parse_args()
    if given.page and (given.test or given.world or given.rehearse):
        parser.error("--page needs a whole family on the fixed seeds")
    return given


def measure(family: str, given: argparse.Namespace) -> Benchmark:
    declared = importlib.import_module(f".claims.{family}", __package__).CLAIMS
    claims = [claim for claim in declared if re.search(given.test, claim.name)]
    benchmark = Benchmark(family, claims, given.rehearse)
    for world in benchmark.worlds:
        if re.search(given.world, world.name):
            started = time.process_time()
            with muted(), threadpool_limits(1):
                benchmark.run(world, given.resume)
            print(f"{world.name}: {time.process_time() - started:.0f} CPU s", flush=True)
    return benchmark


def write_page(benchmark: Benchmark) -> None:
    """Replace the table that follows the family's mark."""
    mark = f"<!-- {benchmark.family} -->\n"
    before, after = PAGE.read_text().split(mark)
    rest = re.sub(r"\A\n?(\|.*\n)+", "", after)
    PAGE.write_text(f"{before}{mark}\n{benchmark.table()}\n{rest}")


def main() -> int:
    given = arguments()
    sys.path.insert(0, str(ROOT / "tests"))  # the worlds share the tests' simulated sessions
    failures = []
    for family in given.families:
        benchmark = measure(family, given)
        print(f"\n{family}\n{benchmark.table()}\n", flush=True)
        if given.page:
            write_page(benchmark)
        failures += benchmark.failures()
    for failure in failures:
        print(failure, file=sys.stderr)
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
