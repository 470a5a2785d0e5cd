"""A writer that copies an FCS file and adds one channel.

FlowIO writes only 32-bit floats, and drops or rewrites keywords. So the file's own bytes are
copied here, and only the keywords that say where its segments lie, and how many channels, change.
"""

import re
import warnings
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from gpusub.backends.types import Ints
from gpusub.io.source import Source
from gpusub.tables.names import unique_names

_HEADER, _FIELD = 58, 8  # bytes: of the header, and of each of its offsets
_OFFSET = b"%012d"  # of one width, so that the length of TEXT does not depend on its offsets
_NO_CHECKSUM = b"0" * 8


def write_fcs_copy(
    source: Source, labels: Ints, names: Sequence[str | None], file: BinaryIO
) -> None:
    """Copy an FCS file with a ``cluster`` channel added.

    Unsigned integers cannot hold -1, so there the number after the last cluster's replaces it.
    """
    from flowio import FlowData

    data = FlowData(source.opened(), ignore_offset_error=True, only_text=True, nextdata_offset=0)
    content, header, keywords = memoryview(source.data), data.header, data.text
    if bytes(content[_HEADER : header["text_start"]]).strip(b" 0\0"):
        warnings.warn(f"The copy of {source.name} lacks its OTHER segments.", stacklevel=2)
    channel, added = _cluster_channel(data, labels, names)
    width = sum(int(keywords[f"p{j + 1}b"]) for j in range(data.channel_count)) // 8
    start = header["data_start"] or int(keywords["begindata"])
    events = np.frombuffer(content, np.uint8, data.event_count * width, start).reshape(-1, width)

    def segment(name: str, first: int = 0, last: int = 0) -> bytes:
        """Return the bytes of an optional segment, by its offsets in TEXT or the header."""
        first, last = (
            int(keywords.get(f"begin{name}", first)),
            int(keywords.get(f"end{name}", last)),
        )
        return bytes(content[first : last + 1]) if 0 < first < last else b""

    segments = {
        b"DATA": np.hstack([events, channel.view(np.uint8).reshape(len(events), -1)]).tobytes(),
        b"ANALYSIS": segment("analysis", header["analysis_start"], header["analysis_stop"]),
        b"STEXT": segment("stext"),
    }
    segments = {name: each for name, each in segments.items() if each}
    later = int(keywords.get("nextdata", 0))
    text = _with_keywords(bytes(content[header["text_start"] : header["text_stop"] + 1]), added)
    text = _with_value(text, b"PAR", b"%d" % (data.channel_count + 1))
    for _ in range(2):  # The first pass settles the length of TEXT, and the second its offsets.
        places, at = {b"TEXT": (_HEADER, _HEADER + len(text) - 1)}, _HEADER + len(text)
        for name, each in segments.items():
            places[name], at = (at, at + len(each) - 1), at + len(each)
            text = _with_value(text, b"BEGIN" + name, _OFFSET % places[name][0])
            text = _with_value(text, b"END" + name, _OFFSET % places[name][1])
        if later:
            text = _with_value(text, b"NEXTDATA", _OFFSET % (at + len(_NO_CHECKSUM)))
    file.write(content[:10])
    for name in (b"TEXT", b"DATA", b"ANALYSIS"):
        ends = places.get(name, (0, 0))
        # The standard leaves offsets that do not fit in the header to TEXT alone.
        file.write(b"%8d%8d" % (ends if ends[1] < 10**_FIELD else (0, 0)))
    file.writelines([text, *segments.values(), _NO_CHECKSUM, content[later or len(content) :]])


def _cluster_channel(
    data: Any, labels: Ints, names: Sequence[str | None]
) -> tuple[np.ndarray, dict[str, str]]:
    """Return the labels in the file's type and byte order, and the keywords that describe them."""
    number, kind, count = data.channel_count + 1, data.data_type.upper(), len(names)
    meanings = {k: name for k, name in enumerate(names) if name}
    dtype = np.dtype(np.float64 if kind == "D" else np.float32)
    if kind == "I":
        dtype = np.promote_types(
            f"u{int(data.text[f'p{number - 1}b']) // 8}", np.min_scalar_type(count)
        )
        if (labels < 0).any():
            warnings.warn(
                f"An FCS file of integers cannot hold -1, so there {count} stands for no cluster.",
                stacklevel=2,
            )
        labels, meanings[count] = labels % (count + 1), "none"
    order = ">" if data.text["byteord"] in ("4,3,2,1", "2,1") else "<"
    taken = dict.fromkeys(filter(None, [*data.pnn_labels, *data.pns_labels]))
    added = {
        f"$P{number}N": unique_names([*taken, "cluster"])[-1],
        f"$P{number}B": str(8 * dtype.itemsize),
        f"$P{number}E": "0,0",
        f"$P{number}R": str(count + 1),
        **{f"GPUSUB P{number} CLUSTER {k}": name for k, name in meanings.items()},
    }
    return labels.astype(order + dtype.char), added


def _with_keywords(text: bytes, added: dict[str, str]) -> bytes:
    """Put keywords at the start of TEXT, whose first byte is its delimiter."""
    mark = text[:1]
    # A delimiter within a word is doubled. At either end of one it could not be told apart.
    words = (word.encode().strip(mark) or b"?" for pair in added.items() for word in pair)
    return b"".join(mark + word.replace(mark, mark * 2) for word in words) + text


def _with_value(text: bytes, keyword: bytes, number: bytes) -> bytes:
    """Change the number of a standard keyword, if TEXT has it."""
    mark = re.escape(text[:1])
    pattern = rb"(%s\$%s%s) *\d+ *" % (mark, keyword, mark)
    return re.sub(pattern, lambda found: found[1] + number, text, flags=re.IGNORECASE)
