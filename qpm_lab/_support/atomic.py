"""Write a file, or replace several, so that a failure leaves the earlier ones whole."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a file to write to, which takes the place of `path` only if the block ends well."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: make the folder {target.parent} first")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            if target.exists():  # before any data, since the earlier file may have been private
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


class Moves:
    """Moves of files that can be undone. A file that is removed or replaced waits in `aside`."""

    def __init__(self, aside: Path) -> None:
        self.aside = aside
        self._done: list[tuple[Path, Path]] = []

    def remove(self, path: Path) -> None:
        """Take a file away, to the folder `aside`."""
        self._rename(path, self.aside / str(len(self._done)))

    def move(self, source: Path, target: Path) -> None:
        """Move a file. One that it replaces passes on its permissions, which may be private."""
        if target.exists():
            shutil.copymode(target, source)
            self.remove(target)
        self._rename(source, target)

    def undo(self) -> None:
        """Put every file back where it was."""
        while self._done:
            source, target = self._done.pop()
            if source.is_dir():  # it was made for a later file, which has gone back
                source.rmdir()
            source.parent.mkdir(parents=True, exist_ok=True)
            target.replace(source)

    def _rename(self, source: Path, target: Path) -> None:
        """Rename a file, making its new folder if need be, and record that for `undo`."""
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)
        self._done.append((source, target))


@contextmanager
def undone_on_failure(aside: Path) -> Iterator[Moves]:
    """Yield a `Moves` that is undone if the block raises. `aside` must be on the same drive."""
    moves = Moves(aside)
    try:
        yield moves
    except BaseException:
        moves.undo()
        raise
