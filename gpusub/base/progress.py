"""The progress bar behind ``verbose=True``."""

from tqdm import tqdm


def progress_bar(verbose: bool, name: str, unit: str, total: int | None = None) -> tqdm:
    """A bar on standard error that does nothing unless ``verbose``."""
    return tqdm(desc=name, total=total, unit=f" {unit}", unit_scale=True, disable=not verbose)
