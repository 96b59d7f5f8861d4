"""Formats that are not read. They are known by name, so that none is taken for bare pixels."""

import re
from dataclasses import dataclass

_EXPORT = "export the raw counts as 16-bit TIFF"
_UNPACK = "unpack it first"


@dataclass(frozen=True)
class Foreign:
    """A format that is refused."""

    name: str
    signature: bytes
    """A regular expression for the start of a file."""
    advice: str = _EXPORT
    suffixes: tuple[str, ...] = ()
    """For a format whose signature is not known."""
    plain: bool = False
    """Whether its pixels may lie plainly after a header, so that a layout can skip to them."""


_FOREIGN = (
    Foreign("a FLIR radiometric JPEG, already corrected", rb"\xff\xd8\xff.*FLIR\0"),
    Foreign("a JPEG picture", rb"\xff\xd8\xff[\xc0-\xfe]"),
    Foreign("a JPEG 2000 picture", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"),
    Foreign("a GIF picture", rb"GIF8[79]a"),
    Foreign("a BMP picture", rb"BM....\0\0\0\0..\0\0[\x0c-\x7c]\0\0\0"),
    Foreign("a WebP picture", rb"RIFF....WEBP"),
    Foreign("an OpenEXR picture", rb"v/1\x01\x02"),
    Foreign("a colour, 1-bit or float Netpbm picture", rb"P[1346fF]\s+(#|\d+\s+\d)|P7\s+[#A-Z]"),
    Foreign("an AVI or RAVI video", rb"RIFF....[A-Z ]{4}", suffixes=(".ravi",), plain=True),
    Foreign("an MP4, QuickTime or HEIF file", rb"\0\0..(ftyp|moov|mdat)"),
    Foreign("a Matroska video", rb"\x1a\x45\xdf\xa3"),
    Foreign("a Windows Media video", rb"\x30\x26\xb2\x75\x8e\x66"),
    Foreign("a Y4M video", rb"YUV4MPEG2", plain=True),
    Foreign("a SER video", rb"LUCAM-RECORDER", plain=True),
    Foreign("a NorPix sequence", rb"\xed\xfe\0\0N\0o\0r\0", plain=True),
    Foreign("an InfraTec IRB file, which holds temperatures", rb"\xffIRB\0", plain=True),
    Foreign("a FLIR FPF file, which holds temperatures", rb"FPF Public Image", plain=True),
    Foreign("a FLIR AFF file", rb"AFF\0", plain=True),
    Foreign("a FLIR ATS recording", rb"FLIR ATS", suffixes=(".ats",), plain=True),
    Foreign("a Xenics XVI recording", rb"(?!)", suffixes=(".xvi",), plain=True),
    Foreign("a DICOM file", rb".{128}DICM", plain=True),
    Foreign("an NRRD file", rb"NRRD000", plain=True),
    Foreign("a MetaImage file", rb"ObjectType\s*=", plain=True),
    Foreign("a NIfTI file", rb".{344}n[+i]1\0", plain=True),
    Foreign("a LabVIEW TDMS file", rb"TDSm", plain=True),
    Foreign("a netCDF 3 file", rb"CDF[\x01\x02\x05]\0", "save it as netCDF 4, which is HDF5"),
    Foreign("an HDF4 file", rb"\x0e\x03\x13\x01", "save it as HDF5"),
    Foreign("a Python pickle", rb"\x80[\x04\x05]\x95....\0\0\0\0|\x80[\x02\x03]cnumpy", "use .npy"),
    Foreign("an ENVI header", rb"ENVI\s", "name the file of pixels that lies beside it"),
    Foreign("an old Office document", rb"\xd0\xcf\x11\xe0\xa1\xb1", "save each sheet as CSV"),
    Foreign("a PDF document", rb"%PDF-"),
    Foreign("a gzip archive", rb"\x1f\x8b\x08[\0-\x1f]", _UNPACK),
    Foreign("a bzip2 archive", rb"BZh[1-9]1AY&SY", _UNPACK),
    Foreign("an xz archive", rb"\xfd7zXZ\0", _UNPACK),
    Foreign("a Zstandard archive", rb"\x28\xb5\x2f\xfd", _UNPACK),
    Foreign("a 7-Zip archive", rb"7z\xbc\xaf\x27\x1c", _UNPACK),
    Foreign("a RAR archive", rb"Rar!\x1a\x07", _UNPACK),
    Foreign("a tar archive", rb".{257}ustar", _UNPACK),
)


def recognise_foreign(start: bytes, suffix: str) -> Foreign | None:
    """The format of a file that begins and ends so, if it is one of these."""
    return next(
        (f for f in _FOREIGN if suffix in f.suffixes or re.match(f.signature, start, re.DOTALL)),
        None,
    )
