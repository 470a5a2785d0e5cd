"""The files of cytometers and scanners. Each needs a library from an extra."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from gpusub.io.packing import check_columns, check_unpacked
from gpusub.io.parsed import Parsed
from gpusub.io.source import Source
from gpusub.tables.names import unique_names

_CLOCKS = ("time", "event #", "event_number", "eventnum")


class Refusal(ValueError):
    """Ours, among whatever a library raises."""


@contextmanager
def reading(source: Source, kind: str, extra: str) -> Iterator[Any]:
    """Open a file for a library, and say so if the library is missing or the file is damaged."""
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
    """Refuse a table that is empty or past the limits, before it is read."""
    try:
        check_columns(source.name, n_columns)
        check_unpacked(source.name, 4 * n_rows * n_columns)
    except ValueError as error:
        raise Refusal(error) from None
    if not n_rows:
        raise Refusal(f"{source.name} has no rows.")


def parse_fcs(source: Source) -> Parsed:
    """The values as stored, each column under its marker or else its detector."""
    with reading(source, "an FCS", "cytometry") as file:
        from flowio import FlowData

        # Many instruments state the end of the data one byte too far.
        data = FlowData(file, ignore_offset_error=True, nextdata_offset=0)
        check_size(source, data.event_count, data.channel_count)
        values = np.asarray(data.events).reshape(-1, data.channel_count)
        if len(values) != data.event_count:
            raise EOFError(f"it has {len(values)} of {data.event_count} events")
    pairs = list(zip(data.pns_labels, data.pnn_labels, strict=True))
    markers = [marker.strip() or detector for marker, detector in pairs]
    names = unique_names(
        f"{marker} ({detector})" if markers.count(marker) > 1 else marker
        for marker, (_, detector) in zip(markers, pairs, strict=True)
    )
    more = " Only the first of its data sets was read." * bool(int(data.text.get("nextdata", 0)))
    warnings.warn(
        f"{source.name} has its values as they were stored, without compensation. Such data "
        "usually wants --scale arcsinh, with --cofactor 5 for mass cytometry or 150 for flow."
        + more,
        stacklevel=4,
    )
    aside = {name: "the time" for name in names if name.lower() in _CLOCKS}
    return Parsed.of(pd.DataFrame(values, columns=names), aside=aside, copied_as="fcs")


def parse_ply(source: Source) -> Parsed:
    """The properties of its vertices."""
    with reading(source, "a PLY", "scans") as file:
        if b"end_header" not in source.data:
            raise EOFError("its header does not end")
        from trimesh.exchange.ply import load_ply

        loaded = load_ply(file, fix_texture=False, skip_materials=True)
        vertices = loaded["metadata"]["_ply_raw"]["vertex"]
        columns = {
            name: vertices["data"][name] for name in vertices["properties"] if vertices["length"]
        }
        return _cloud(source, columns, vertices["length"])


def parse_pcd(source: Source) -> Parsed:
    """All fields but the padding."""
    with reading(source, "a PCD", "scans") as file:
        from pypcd4 import PointCloud

        if b"DATA ascii" in source.data[:4096]:  # pypcd4 takes only single blanks between cells.
            file = io.BytesIO(
                b"\n".join(b" ".join(each.split()) for each in source.data.splitlines())
            )
        cloud = PointCloud.from_fileobj(file)
        points = np.atleast_1d(cloud.pc_data)
        columns = {name: points[name] for name in points.dtype.names or () if name[0] != "#"}
        return _cloud(source, columns, cloud.points)


def parse_las(source: Source) -> Parsed:
    """With the coordinates in the file's units, and not as its whole numbers."""
    with reading(source, "a LAS or LAZ", "scans") as file:
        import laspy
        import lazrs  # noqa: F401  Without it, laspy would call a LAZ file damaged.

        reader = laspy.open(file)
        names = [
            name.lower() if name in "XYZ" else name
            for name in reader.header.point_format.dimension_names
        ]
        check_size(source, reader.header.point_count, len(names))
        points = reader.read()
        columns = {name: getattr(points, name) for name in names}
        return _cloud(source, columns, reader.header.point_count)._replace(copied_as="las")


def _cloud(source: Source, columns: dict[str, Any], n_points: int) -> Parsed:
    check_size(source, n_points, len(columns))
    arrays = {name: np.asarray(each) for name, each in columns.items()}
    if (count := min(map(len, arrays.values()))) != n_points:
        raise EOFError(f"it has {count} of {n_points} points")
    plain = {
        name: each.reshape(-1).astype(each.dtype.newbyteorder("="))
        for name, each in arrays.items()
        if each.dtype.kind in "biuf" and each.size == n_points
    }
    if lists := [name for name in arrays if name not in plain]:
        warnings.warn(f"{source.name}: left out the lists {', '.join(lists)}.", stacklevel=5)
    return Parsed.of(pd.DataFrame(plain), is_cloud=set("xyz") <= set(plain))
