"""Atomic writing of several files, so that a failure leaves the earlier ones intact."""

import errno
import os
import shutil
import signal
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO


def prepare_folder(folder: Path) -> None:
    """Create an output folder and check that it is writable, before a long fit."""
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
        with (
            ExitStack() as last,
            tempfile.TemporaryDirectory(dir=folder, prefix=".gpusub-") as staging,
        ):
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
            _defer_signals(last)
            _move_in(Path(staging), folder, list(files))
    except OSError as error:
        raise _about(folder, error) from None


def _defer_signals(stack: ExitStack) -> None:
    """Hold back the signals that end a program, and deliver them when ``stack`` closes."""
    received: list[int] = []
    stack.callback(lambda: list(map(signal.raise_signal, received)))
    with suppress(ValueError):  # Only the main thread may set handlers.
        for number in signal.Signals:
            # A handler that was set outside Python is None, and could not be restored.
            if (
                number.name in ("SIGINT", "SIGTERM", "SIGHUP")
                and signal.getsignal(number) is not None
            ):
                handler = signal.signal(number, lambda number, _: received.append(number))
                stack.callback(signal.signal, number, handler)


def _move_in(staging: Path, folder: Path, names: list[str]) -> None:
    """Replace files in ``folder`` by the staged ones, and undo every rename if one fails."""
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
    if len(names) == 1:
        os.replace(staging / names[0], folder / names[0])
        return
    # Outside the staging folder, so that the old files survive if they cannot be moved back.
    earlier = Path(tempfile.mkdtemp(dir=folder, prefix="earlier-result-"))
    # All old files leave before any new one arrives, so that old and new never stand together.
    moves = [(folder / n, earlier / n.replace("/", "-")) for n in names if (folder / n).exists()]
    moves += [(staging / name, folder / name) for name in names]
    try:
        for source, target in moves:
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(moves):
            if not source.exists():
                os.replace(target, source)
        earlier.rmdir()
        raise
    shutil.rmtree(earlier)


def _about(folder: Path, error: OSError) -> OSError:
    """Return an error that names the output folder in place of a temporary file."""
    return OSError(error.errno, f"cannot write here: {error.strerror or error}", str(folder))
