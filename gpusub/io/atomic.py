"""Writing files so that a failure leaves the earlier ones as they were."""

import errno
import os
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO


def prepare_folder(folder: Path) -> None:
    """Fail now, not after a long fit, if ``folder`` cannot take files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _about(folder, error) from None


def write_together(
    folder: Path,
    files: Mapping[str, bytes | Callable[[BinaryIO], None]],
    progress: Callable[[int], None] | None = None,
) -> None:
    """Write all files beside their places, then move them in; on any failure, none stays.

    Each is its content, or a function that writes it. A name may begin with one folder.
    """
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".gpusub-") as staging:
            for name, content in files.items():
                if (folder / name).is_dir():
                    raise OSError(errno.EISDIR, f"{name} is a folder")
                Path(staging, name).parent.mkdir(exist_ok=True)
                with open(Path(staging, name), "w+b") as file:
                    file.write(content) if isinstance(content, bytes) else content(file)
                    file.flush()
                    os.fsync(file.fileno())
                if progress:
                    progress(1)
            _move_in(Path(staging), folder, list(files))
    except OSError as error:
        raise _about(folder, error) from None


def _move_in(staging: Path, folder: Path, names: list[str]) -> None:
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
    if len(names) == 1:
        os.replace(staging / names[0], folder / names[0])
        return
    # All old files leave before any new one arrives, so that old and new never stand together.
    moves = [(folder / n, staging / f"{n}.old") for n in names if (folder / n).exists()]
    moves += [(staging / name, folder / name) for name in names]
    done = []
    try:
        for source, target in moves:
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise


def _about(folder: Path, error: OSError) -> OSError:
    return OSError(error.errno, f"cannot write here: {error.strerror or error}", str(folder))
