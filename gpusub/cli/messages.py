"""Errors and warnings as a person at a terminal wants them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click


class BadInput(click.ClickException):
    """A message with no traceback."""

    exit_code = 2


def notes() -> list[str]:
    """The warnings of the running command, which its report repeats."""
    return list(click.get_current_context().meta.get("notes", []))


def warn(message: str) -> None:
    """A note that the result should not be read without."""
    click.get_current_context().meta.setdefault("notes", []).append(message)
    note(message)


def note(message: str) -> None:
    """A line on standard error: standard output is the result alone."""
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
