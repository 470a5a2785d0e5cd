"""The progress bar behind ``verbose=True``."""

from typing import Any, Self

from tqdm import tqdm


class Progress:
    """A bar on standard error that does nothing unless ``verbose``.

    A copy that is sent to another process, such as a Dask worker, is silent.
    """

    def __init__(self, verbose: bool = False, name: str = "", unit: str = "") -> None:
        self._name = name
        self._bar = tqdm(desc=name, unit=f" {unit}", unit_scale=True, disable=not verbose)

    def begin(self, stage: str, total: int) -> None:
        """Start the bar again for a stage of known length, so that it shows the time left."""
        self._bar.set_description_str(f"{self._name}, {stage}", refresh=False)
        self._bar.reset(total)

    def update(self, count: int) -> None:
        """Advance the bar by ``count``, and raise its total if that was estimated too low."""
        if self._bar.total:
            self._bar.total = max(self._bar.total, self._bar.n + count)
        self._bar.update(count)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Progress, ()
