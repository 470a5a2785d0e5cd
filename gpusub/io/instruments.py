"""The FCS reader, and error handling for the formats that need a library from an extra."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from gpusub.io.packing import Refusal, check_columns, check_unpacked
from gpusub.io.parsed import Parsed
from gpusub.io.source import Source
from gpusub.tables.names import unique_names

# Names of channels that describe the acquisition, in lower case. "HDR-" is the MACSQuant's.
_CLOCKS = r"time|event #|event_number|eventnum|hdr-t"
_COUNTERS = r"hdr-\w+|(event|cell)_length"
_PULSE_FIT = {"center", "offset", "width", "residual"}  # CyTOF's; a lone "Width" is a measurement


@contextmanager
def reading(source: Source, kind: str, extra: str) -> Iterator[Any]:
    """Open a file for a reader, and report a missing library or damage as a ValueError."""
    try:
        with source.opened() as file:
            yield file
    except ImportError:
        raise ValueError(
            f'{source.name} is {kind} file, which needs the extra "{extra}". In a clone of gpusub, '
            f'run pip install ".[{extra}]".'
        ) from None
    except (Refusal, MemoryError):
        raise
    except Exception as error:  # These libraries pass on whatever their parsing raises.
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(
            f"{source.name} is {kind} file that is cut or damaged ({reason})."
        ) from None


def check_size(source: Source, n_rows: int, n_columns: int) -> None:
    """Refuse a table that is empty or exceeds the limits on columns and size."""
    check_columns(source.name, n_columns)
    check_unpacked(source.name, 4 * n_rows * n_columns)
    if not n_rows:
        raise Refusal(f"{source.name} has no rows.")


def parse_fcs(source: Source) -> Parsed:
    """Read an FCS file's values as stored, naming each column by its marker or its detector."""
    with reading(source, "an FCS", "cytometry") as file:
        from flowio import FlowData

        # Many instruments state the end of the data one byte too far.
        data = FlowData(file, ignore_offset_error=True, nextdata_offset=0)
        check_size(source, data.event_count, data.channel_count)
        values = np.asarray(data.events).reshape(-1, data.channel_count)
        if len(data.pnn_labels) != data.channel_count:
            raise EOFError("some channels have no name")
        if len(values) != data.event_count:
            raise EOFError(f"it has {len(values)} of {data.event_count} events")
    pairs = list(zip(data.pns_labels, data.pnn_labels, strict=True))
    markers = [marker.strip() or detector for marker, detector in pairs]
    names = unique_names(
        f"{marker} ({detector})" if markers.count(marker) > 1 else marker
        for marker, (_, detector) in zip(markers, pairs, strict=True)
    )
    aside, logarithmic = {}, []
    is_cytof = len(_PULSE_FIT & {*map(str.lower, data.pnn_labels)}) > 1
    for number, (name, detector) in enumerate(zip(names, data.pnn_labels, strict=True), 1):
        if any(re.fullmatch(_CLOCKS, each.strip().lower()) for each in (name, detector)):
            aside[name] = "the time"
        elif re.fullmatch(_COUNTERS, own := detector.lower()) or (is_cytof and own in _PULSE_FIT):
            aside[name] = "the instrument's own"
        elif data.channels[number]["pne"][0] > 0:
            logarithmic.append(name)
    advice = (
        f"These are logarithmic already, and need no transform: {', '.join(logarithmic)}."
        if logarithmic
        else "Such data usually wants --scale arcsinh, with --cofactor 5 for mass cytometry or 150 "
        "for flow."
    )
    more = " Only the first of its data sets was read." * bool(int(data.text.get("nextdata", 0)))
    warnings.warn(
        f"{source.name} has its values as they were stored, without compensation. {advice}{more}",
        stacklevel=4,
    )
    return Parsed.of(pd.DataFrame(values, columns=names), aside=aside, copied_as="fcs")
