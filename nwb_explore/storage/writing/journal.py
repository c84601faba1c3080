"""Read a file that release 0.1.0 was changing in place when it was killed.

That release appended to files above 1 GB, which it laid out during a commit as::

    old bytes | additions | patches | footer

The patches hold the old and new value of each old byte that the commit overwrites. Nothing writes
such a journal now: any other program that opens the file for writing cuts it off.
"""

import struct
from dataclasses import dataclass
from hashlib import sha256
from io import FileIO

import numpy as np

from .disk import read_at, size_of
from .draft import Draft

_MAGIC = b"nwb-explore jrn1"
_FOOTER = struct.Struct("<QQQ32s32s16s")  # old, new and patches' sizes; two digests; the magic
_PATCH = struct.Struct("<QI")  # offset and length, followed by the old and then the new bytes
_HEAD = 4096  # holds the superblock, which states the file's length and so changes with any growth
_LARGEST = 1 << 32


@dataclass(frozen=True)
class Patch:
    """Bytes that a commit overwrites."""

    offset: int
    old: bytes
    new: bytes


@dataclass(frozen=True)
class Journal:
    """What it takes to finish or undo one commit."""

    old_size: int
    new_size: int
    patches: list[Patch]

    def is_applied(self, file: FileIO) -> bool:
        """Tell whether every overwrite was made."""
        return bool(self.patches) and all(
            read_at(file, patch.offset, len(patch.new)) == patch.new for patch in self.patches
        )

    def preview(self, file: FileIO) -> Draft:
        """Show the file with the commit finished if only tidying was left, and else undone."""
        draft = Draft(file)
        if self.is_applied(file):
            draft.truncate(self.new_size)
        else:
            for patch in self.patches:
                draft.seek(patch.offset)
                draft.write(patch.old)
            draft.truncate(self.old_size)
        return draft


def find_journal(file: FileIO) -> Journal | None:
    """Read the journal of an interrupted commit, if the file ends in one that fits its bytes.

    A journal that does not fit is ignored: another program has written to the file since.
    """
    end = size_of(file) - _FOOTER.size
    footer = read_at(file, max(end, 0), _FOOTER.size)
    if end < 0 or not footer.endswith(_MAGIC):
        return None
    old_size, new_size, length, head_digest, body_digest, _ = _FOOTER.unpack(footer)
    if max(old_size, new_size) + length != end or length > _LARGEST:
        return None
    body = read_at(file, end - length, length)
    # Unless the patches were written whole, no overwrite was begun.
    patches = _parse(body, old_size) if sha256(body).digest() == body_digest else []
    if patches is None or not all(_is_old_or_new(file, patch) for patch in patches):
        return None
    head = bytearray(read_at(file, 0, min(_HEAD, old_size)))
    for patch in patches:
        if patch.offset < _HEAD:  # a patch lies within one page
            head[patch.offset : patch.offset + len(patch.old)] = patch.old
    return Journal(old_size, new_size, patches) if sha256(head).digest() == head_digest else None


def _parse(body: bytes, old_size: int) -> list[Patch] | None:
    patches, at = [], 0
    while at + _PATCH.size <= len(body):
        offset, length = _PATCH.unpack_from(body, at)
        middle = at + _PATCH.size + length
        at = middle + length
        if offset + length > old_size or at > len(body):
            return None
        patches.append(Patch(offset, body[middle - length : middle], body[middle:at]))
    return patches


def _is_old_or_new(file: FileIO, patch: Patch) -> bool:
    """Compare byte by byte, since a write may have been cut short."""
    now, old, new = (
        np.frombuffer(data, np.uint8)
        for data in (read_at(file, patch.offset, len(patch.old)), patch.old, patch.new)
    )
    return bool(((now == old) | (now == new)).all())
