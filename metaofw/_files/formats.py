"""Formats that are not read, named with the way to export them."""

import re

_SHEET = "save the record as CSV from the spreadsheet program"
_UNPACK = "unpack it first (gzip alone is read as it is)"
_PYTHON = "load it with {}, and save it with numpy.savez or as CSV"
_MEMBER = rb"(?=PK\x03\x04)(?!.{30}[^\0]{1,200}\.npy).*PK\x03\x04.{26}"  # in a zip, unless .npz
_FORMATS = (  # a pattern for the first bytes, what it is, and the cure
    (_MEMBER + rb"mimetypeapplication/vnd.oasis", "an OpenDocument spreadsheet", _SHEET),
    (_MEMBER + rb"(?:xl/|\[Content_Types\]\.xml)", "an Excel workbook (.xlsx)", _SHEET),
    (_MEMBER + rb"Index/[^\0]{1,60}\.iwa", "a Numbers spreadsheet", _SHEET),
    (rb"PK\x03\x04.{0,26}\Z", "the start of a workbook or an archive", "save the record as CSV"),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook (.xls)", _SHEET),
    (rb"BZh[1-9]1AY&SY", "a bzip2 file", _UNPACK),
    (rb"\xfd7zXZ", "an xz file", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard file", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]", "an archive (.7z, .rar or .tar)", _UNPACK),
    (rb"\x1f\x8b", "a file that was gzipped twice", _UNPACK),
    (rb"TDS[mh].\0\0\0", "a LabVIEW TDMS file", _PYTHON.format("npTDMS")),
    (rb"(?:MDF     |UnFinMF )\d\.\d", "an ASAM MDF file", _PYTHON.format("asammdf")),
    (rb'"TOB[123]"', "a Campbell binary table", "convert it to TOA5 with CardConvert"),
    (rb"#ROSBAG V|\x89MCAP", "a ROS bag", "export the topic as CSV"),
    (rb"\x89HDF", "an HDF5 or NetCDF-4 file", _PYTHON.format("h5py or xarray")),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _PYTHON.format("xarray")),
    (rb"PAR1\x15|ARROW1\0", "a Parquet or Arrow file", _PYTHON.format("pandas")),
    (rb"SQLite format 3\0", "an SQLite database", "export the table as CSV"),
    (rb"\x80[\x02-\x05][\x95(\]}c]", "a pickle, which is never loaded", "save plain numbers"),
    (rb"Octave-1-", "in Octave's binary format", "save it there with -v7"),
    (rb"fLaC[\0\x80]|OggS\0|ID3[\x02-\x04]|FORM....AIF", "a sound file", "convert it to WAV"),
    (
        rb"(?:\x0f\x0f|\xf0\xf0):WFM#|:WFMP(?:RE)?:|(?:#9\d{9})?WAVEDESC\0|(?:AG|RG)\d\d...\0",
        "an oscilloscope's binary waveform",
        "save it as CSV on the instrument",
    ),
    (rb"%PDF-\d", "a PDF document", "export the numbers as CSV"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", "export the numbers as CSV"),
)
_TEXT_FORMATS = (
    (rb"(?i:<\?xml|<!doctype|<html|<table)", "XML or a web page", "export the numbers as CSV"),
    (rb"\{\\rtf", "rich text", "save it as plain text"),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file with git lfs pull"),
)
_NO_RECORDS = (
    (rb'\{\s*"|\[\s*[\[{]|\[\s*-?\d[^\]]*,', "JSON", "save the record as CSV"),
    (rb".*[\x01-\x08]", "a binary file of an unknown kind", "export the numbers as CSV"),
)


def refuse_foreign(data: bytes) -> None:
    """Raise if a file has the signature of a binary format that is not read."""
    _refuse(data[:4096], _FORMATS)


def refuse_foreign_text(data: bytes, *, record: bool) -> None:
    """Likewise for a file that failed as text, since a title may begin as these do."""
    head = data[:1024].removeprefix(b"\xef\xbb\xbf").lstrip()
    is_wide = head.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff"))  # UTF-16 or 32
    _refuse(head, _TEXT_FORMATS + _NO_RECORDS * (record and not is_wide))


def _refuse(head: bytes, formats: tuple[tuple[bytes, str, str], ...]) -> None:
    for pattern, what, cure in formats:
        if re.match(pattern, head, re.DOTALL):
            raise ValueError(f"this is {what}; {cure}")
