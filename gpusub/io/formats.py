"""Detection of a file's format from its first bytes."""

import re
from collections.abc import Callable

from gpusub.io.binary import parse_feather, parse_npy, parse_parquet
from gpusub.io.clouds import parse_las, parse_pcd, parse_ply
from gpusub.io.instruments import parse_fcs
from gpusub.io.parsed import Parsed
from gpusub.io.source import NPY, Source, Text
from gpusub.tables.files.parquet import MAGIC, ParquetFile

_HEAD = 4096
_READERS: dict[bytes, Callable[[Source], Parsed]] = {
    NPY: parse_npy,
    MAGIC: lambda source: parse_parquet(ParquetFile(source.name, source.data)),
    rb"ARROW1\0|FEA1\0|\xff{4}": parse_feather,
    rb"FCS[23]\.\d {4}": parse_fcs,
    rb"ply\s+format ": parse_ply,
    rb"# \.PCD v|VERSION 0?\.[5-7]\s+F": parse_pcd,  # even if its header is cut
    rb"(#[^\r\n]*[\r\n]+)*(VERSION [\d.]+\s+)?FIELDS [^\r\n]*[\r\n]+SIZE ": parse_pcd,
    rb"(?s)LASF.{20}\x01": parse_las,
}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or an Office file with a password",
    rb"%PDF-": "a PDF file",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image",
    rb"SQLite format 3\0": "an SQLite database",
    rb"(?s).{8}DUCK.\0": "a DuckDB database",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": "a Stata file",
    rb"RD[XA][23]\n|X\n\0\0": "an R data file",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code",
    rb"SIMPLE  = ": "a FITS file",
    rb"Obj\x01": "an Avro file",
    rb"ORC[\0-\x08\x0b-\x0c\x0e-\x1f]|ORC\n[\0-\x1f]": "an ORC file",
    rb"ASTM-E57": "an E57 scan",
    rb"%%MatrixMarket": "a Matrix Market file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml |!doctype html|html[ >]|table[ >])": "an XML or HTML file",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x04\x22\x4d\x18": "an LZ4 archive",
    rb"(?s).{257}ustar(\0| +\0)": "a tar archive",
}


def reader_of(name: str, data: Text) -> Callable[[Source], Parsed] | None:
    """Return the reader for a file's signature, or None. Raise for a known unsupported format."""
    head = bytes(data[:_HEAD])
    for pattern, read in _READERS.items():
        if re.match(pattern, head):
            return read
    for pattern, kind in _REFUSED.items():
        if re.match(pattern, head):
            way_out = "Unpack it" if "archive" in kind else "Save the table as CSV or Parquet"
            raise ValueError(f"{name} is {kind}. gpusub does not read those. {way_out}.")
    return None
