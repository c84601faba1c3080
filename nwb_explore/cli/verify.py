"""``nwb-explore verify``."""

import sys
from collections.abc import Sequence
from functools import cache
from typing import Annotated

from cyclopts import Parameter

from nwb_explore.core.session import Session
from nwb_explore.errors import InputError
from nwb_explore.messages import printable, say
from nwb_explore.study.sources import find_sources
from nwb_explore.study.verification import Verifier, by_identifier


def verify(
    file: str,
    result: str | None = None,
    /,
    *,
    source: Sequence[str] = (),
    yes: Annotated[bool, Parameter(negative=(), alias="-y")] = False,
) -> int:
    """Recompute stored results, and compare.

    Each is reproduced, different, stale, superseded by a correction, or unchecked. Numbers must
    agree to 1e-6, relative or absolute. Exits with 1 unless all are reproduced.

    Parameters
    ----------
    file
        An NWB file or companion, or a folder of them.
    result
        Check only this result.
    source
        A copy of a companion's source, or a folder of them, to use in place of what it names.
    yes
        Read from the addresses that a companion names, without asking.
    """

    @cache
    def may_read(address: str) -> bool:
        if yes or not sys.stdin.isatty():
            return yes
        say(f"The file names its source as {address}\nRead from there? [y/N]")
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    files = find_sources([file])
    copies = by_identifier(find_sources(source).found if source else [])
    failed = False
    for each in files.found:
        try:
            with Session(each, recall_layout=False) as holder:
                names = list(holder.results) if result is None else [result]
                if not names:
                    say(f"{holder.name} holds no results.")
                for verdict in Verifier(holder, copies, may_read).verdicts(names):
                    parts = [verdict.result, verdict.status, verdict.detail]
                    if files.many:
                        parts.insert(0, holder.name)
                    print(printable(": ".join(filter(None, parts))), flush=True)
                    failed |= verdict.status != "reproduced"
        except InputError as error:
            if not files.many:
                raise
            say(f"Error: {error}")
            failed = True
    return int(failed)
