"""Errors and warnings, formatted for a terminal."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import click

_NAMED_FILES = 5


class BadInput(click.ClickException):
    """An error that is shown without a traceback, and exits with status 2."""

    exit_code = 2


def notes() -> list[str]:
    """Return the warnings of the running command, which its report repeats."""
    return list(click.get_current_context().meta.get("notes", []))


def warn(message: str) -> None:
    """Print a warning on standard error, and keep it for the report."""
    meta = click.get_current_context().meta
    if "held" in meta:
        meta["held"].append(message)
    else:
        meta.setdefault("notes", []).append(message)
        note(message)


@contextmanager
def grouped_warnings() -> Iterator[Callable[[str], AbstractContextManager[None]]]:
    """Yield a context for reading each file, so that a warning they share is shown once."""
    meta, groups = click.get_current_context().meta, dict[str, list[str]]()

    @contextmanager
    def about(file: str) -> Iterator[None]:
        meta["held"] = []
        try:
            yield
        finally:
            for message in meta.pop("held"):
                # A group is its first message, and then the other files.
                group = groups.setdefault(message.replace(file, "", 1), [])
                group += [file] * (file in message) if group else [message]

    try:
        yield about
    finally:
        for message, *files in groups.values():
            more = f" and {len(files) - _NAMED_FILES} more" * (len(files) > _NAMED_FILES)
            also = f" The same holds for {', '.join(files[:_NAMED_FILES])}{more}."
            warn(message + also * bool(files))


def note(message: str) -> None:
    """Print a line on standard error, since standard output holds only the result."""
    click.echo(message, err=True)


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings as one line, and turn the errors that bad input causes into status 2."""
    from gpusub.backends.errors import GpuFailure, NoGpuError

    def show(message: Any, *_: Any, **__: Any) -> None:
        warn(f"Warning: {message}")

    # Rules hold "≤", which a Windows pipe cannot encode by default.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise BadInput(f"{place}{error.strerror or error}.") from None
        except (ValueError, MemoryError, NoGpuError, GpuFailure) as error:
            raise BadInput(str(error) or "Out of memory. Use fewer rows or columns.") from None
        except KeyboardInterrupt:
            note("Interrupted.")
            raise SystemExit(130) from None
