"""Readers of point clouds in PLY, PCD, LAS and LAZ files."""

import math
import re
import struct
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpusub.io.instruments import check_size, reading
from gpusub.io.parsed import Parsed
from gpusub.io.source import Source
from gpusub.tables.names import unique_names

# The types whose names mean something else to NumPy, or have no portable code there.
_PLY_TYPES = {
    "char": "b",
    "uchar": "B",
    "int": "i",
    "uint": "I",
    "float": "f",
    "int64": "q",
    "uint64": "Q",
}
_LZF_RATIO = 88  # at best, three bytes stand for 264
_LAS_CHUNK = 1 << 20  # points
_COLOUR_SHIFTS = {"red": 16, "green": 8, "blue": 0, "alpha": 24}


def parse_ply(source: Source) -> Parsed:
    """Read the scalar properties of a PLY file's vertices, and check the other elements' sizes."""
    with reading(source, "a PLY", "scans"):
        header, data = _split_header(source, rb"end_header")
        form, columns, lists = header.split()[2], dict[str, Any](), []
        order = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}[form]
        data = data if order else _as_doubles(data)
        for element in re.split(r"(?m)^\s*element\s", header)[1:]:
            kind, count = element.split()[:2]
            properties = re.findall(
                r"(?m)^\s*property\s+(?:list\s+(\w+)\s+)?(\w+)\s+(\S+)", element
            )
            layout = [
                [each and (order + _ply_type(each) if order else "d") for each in types]
                for *types, _ in properties
            ]
            scalars, data = _split_element(data, int(count), layout, kind == "vertex")
            if kind == "vertex":
                dtype = np.dtype([("", each) for length, each in layout if not length])
                fields = iter(dtype.names or ())
                for length, each, name in properties:
                    if length:
                        lists.append(name)
                    else:
                        name = unique_names([*columns, name.lower() if name in "XYZ" else name])[-1]
                        values = np.frombuffer(scalars, dtype)[next(fields)]
                        columns[name] = _as_declared(values, _ply_type(each))
        _check_end(data, form)
        return _cloud(source, columns, lists)


def _ply_type(name: str) -> str:
    """Return the ``struct`` code of a PLY type, such as ``uchar`` or its alias ``uint8``."""
    return _PLY_TYPES.get(name) or np.dtype(name).char


def _split_element(
    data: memoryview, count: int, layout: list[list[str]], is_wanted: bool
) -> tuple[Any, memoryview]:
    """Return the bytes of a PLY element's scalars, if they are wanted, and the data after it.

    ``layout`` has two ``struct`` formats for each property: that of its list's length, which is
    empty for a scalar, and that of its values.
    """
    steps = [(length, struct.calcsize(length), struct.calcsize(kind)) for length, kind in layout]
    if not any(length for length, _ in layout):
        return _split_at(data, count * sum(size for *_, size in steps))
    scalars, at = bytearray(), 0
    for index in range(count):
        for length, skip, size in steps:
            if length:
                size = skip + size * abs(int(struct.unpack_from(length, data, at)[0]))
            else:
                scalars += data[at : at + size]
            at += size
        # Most meshes end in faces of one size, which need no loop.
        if not (index or is_wanted) and count * at == len(data):
            return _split_at(data, len(data))
    return scalars, _split_at(data, at)[1]


def parse_pcd(source: Source) -> Parsed:
    """Read a PCD file's fields, without its padding and with a packed colour split up."""
    with reading(source, "a PCD", "scans"):
        text, data = _split_header(source, rb"DATA +\w+")
        header = {key: words for key, *words in filter(None, map(str.split, text.splitlines()))}
        fields, (form,) = header["FIELDS"], header["DATA"]
        counts = list(map(int, header.get("COUNT", "1" * len(fields))))
        kinds = [
            f"<{t.lower()}{size}" for t, size in zip(header["TYPE"], header["SIZE"], strict=True)
        ]
        n = math.prod(map(int, header.get("POINTS") or header["WIDTH"] + header["HEIGHT"]))
        is_packed = form not in ("ascii", "binary")
        dtype = np.dtype(
            [
                ("", "d" if form == "ascii" else kind, (count,))
                for kind, count, _ in zip(kinds, counts, fields, strict=True)
            ]
        )
        size = n * dtype.itemsize
        data = _as_doubles(data) if form == "ascii" else data
        data, rest = _split_at(_decompress_lzf(data, size) if is_packed else data, size)
        _check_end(rest, form)
        check_size(source, n, sum(counts))
        records, columns, aside = np.frombuffer(data, dtype), {}, dict[str, str]()
        for j, name in enumerate(unique_names(fields)):
            values = records[f"f{j}"]
            if is_packed:  # Then it holds field after field, and not point after point.
                field, data = _split_at(data, values.nbytes)
                values = np.frombuffer(field, dtype[j])
            values = _as_declared(values, kinds[j])
            if name in ("rgb", "rgba") and counts[j] == 1 and kinds[j].endswith("4"):
                bits = values[:, 0].astype(kinds[j]).view("<u4")
                for colour, shift in list(_COLOUR_SHIFTS.items())[: len(name)]:
                    colour = unique_names([*fields, *aside, colour])[-1]
                    columns[colour], aside[colour] = (bits >> shift).astype(np.uint8), "a colour"
            elif fields[j] != "_":
                for k, each in enumerate(values.T):
                    columns[name + f"__{k:04d}" * (counts[j] > 1)] = each
        return _cloud(source, columns)._replace(aside=aside)


def _decompress_lzf(data: memoryview, size: int) -> memoryview:
    """Return the ``size`` bytes of a compressed PCD file's data, if it can hold so many."""
    import lzf

    packed, stated = struct.unpack_from("<II", data)
    if not 0 < stated == size <= _LZF_RATIO * len(data):
        raise EOFError("its data does not have the size that its header states")
    return memoryview(lzf.decompress(bytes(_split_at(data[8:], packed)[0]), size))


def parse_las(source: Source) -> Parsed:
    """Read a LAS or LAZ file's dimensions, with scaled coordinates and withheld points missing."""
    with reading(source, "a LAS or LAZ", "scans") as file:
        import laspy
        import lazrs  # noqa: F401  Without it, laspy would call a LAZ file damaged.

        reader = laspy.open(file, read_evlrs=False)
        n, dimensions = reader.header.point_count, reader.header.point_format.dimension_names
        names = [name.lower() if name in "XYZ" else name for name in dimensions]
        # In chunks, so that memory follows the points that exist and not the header's claim.
        parts, count = [], 0
        for points in reader.chunk_iterator(_LAS_CHUNK):
            check_size(source, count := count + len(points), len(names))
            parts.append({name: np.asarray(points[name]) for name in names})
        if count != n:
            raise EOFError(f"it has {count:,} of {n:,} points")
        check_size(source, n, len(names))
        columns = {name: np.concatenate([part.pop(name) for part in parts]) for name in names}
        lists = [name for name in names if columns[name].ndim > 1]
        columns = {name: columns[name] for name in names if name not in lists}
        if (is_withheld := columns["withheld"] > 0).any():
            warnings.warn(
                f"{source.name} has {is_withheld.sum():,} withheld points, which LAS counts as "
                "deleted. Their rows are kept with every cell missing, so they get the label -1.",
                stacklevel=4,
            )
            columns = {name: np.where(is_withheld, np.nan, each) for name, each in columns.items()}
        return _cloud(source, columns, lists)._replace(copied_as="las")


def _split_header(source: Source, last_line: bytes) -> tuple[str, memoryview]:
    """Return a file's text header, up to a line that matches ``last_line``, and the rest."""
    if not (found := re.search(rb"(?m)^ *%s[ \t\r]*\n" % last_line, source.data)):
        raise EOFError("its header does not end")
    return source.data[: found.end()].decode(errors="replace"), memoryview(source.data)[
        found.end() :
    ]


def _as_doubles(text: memoryview) -> memoryview:
    """Return the numbers of a text as binary doubles, which keep the precision written."""
    return np.fromstring(bytes(text), sep=" ").view(np.uint8).data


def _split_at(data: memoryview, size: int) -> tuple[memoryview, memoryview]:
    """Return the first ``size`` bytes and the rest, or raise if there are fewer."""
    if not 0 <= size <= len(data):
        raise EOFError("it has less data than its header declares")
    return data[:size], data[size:]


def _check_end(rest: memoryview, form: str) -> None:
    """Refuse data beyond what the header declares. Blanks and zeros may pad binary data."""
    if rest if form == "ascii" else bytes(rest).strip(b"\0 \t\r\n"):
        raise ValueError("it has more data than its header declares")


def _as_declared(values: Any, kind: str) -> Any:
    """Return numbers in their declared integer type, if that changes none of them."""
    with np.errstate(invalid="ignore"):
        cast = values.astype(kind)
    return cast if cast.dtype.kind != "f" and (cast == values).all() else values


def _cloud(source: Source, columns: dict[str, Any], lists: Sequence[str] = ()) -> Parsed:
    """Return columns as a table in native byte order, unless it is empty or too large."""
    native = {name: each.astype(each.dtype.newbyteorder("=")) for name, each in columns.items()}
    frame = pd.DataFrame(native, copy=False)
    check_size(source, *frame.shape)
    if lists:
        warnings.warn(f"{source.name}: left out the lists {', '.join(lists)}.", stacklevel=5)
    return Parsed.of(frame, is_cloud=set("xyz") <= set(frame))
