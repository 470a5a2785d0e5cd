"""``gpusub doctor``: what is installed, what is missing, and whether the kernels are right."""

import platform
from importlib.metadata import PackageNotFoundError, version

import click

from gpusub import __version__

_PACKAGES = (
    "numpy",
    "scipy",
    "scikit-learn",
    "numba",
    "pandas",
    "cupy",
    "cupy-cuda12x",
    "cupy-cuda13x",
)


@click.command()
def doctor() -> None:
    """Show versions and devices, and check each kernel on each back end.

    The status is 1 if a kernel is wrong or fails. Having no GPU is no failure.
    """
    from gpusub.backends.choice import thread_count
    from gpusub.backends.cuda.runtime import describe_devices
    from gpusub.backends.errors import NoGpuError

    click.echo(f"gpusub {__version__}, Python {platform.python_version()}, {platform.platform()}")
    click.echo(", ".join(filter(None, map(_installed, _PACKAGES))))
    click.echo(f"CPU: {thread_count(None)} cores")
    backends = ["cpu"]
    try:
        for number, device in enumerate(describe_devices()):
            click.echo(f"GPU {number}: {device}")
        backends.append("cuda")
    except NoGpuError as error:
        click.echo(f"GPU: none usable. {error}")
    click.echo("Kernels against the portable back end, in float32 and float64:")
    results = [_check(backend) for backend in backends]
    raise SystemExit(0 if all(results) else 1)


def _installed(package: str) -> str | None:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return None


def _check(backend: str) -> bool:
    from gpusub.backends.selfcheck import CHECKS, agrees

    verdicts = []
    for check in CHECKS:
        try:
            same = all(agrees(check, backend, dtype) for dtype in ("float32", "float64"))
            verdicts.append("ok" if same else "WRONG")
        except Exception as error:  # Any failure is a finding, and the other checks still run.
            verdicts.append(f"FAILED: {type(error).__name__}: {error}")
        click.echo(f"  {backend:<5} {check:<22} {verdicts[-1]}")
    return set(verdicts) == {"ok"}
