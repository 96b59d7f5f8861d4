"""Small files in each format, made by other libraries or from literal bytes."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

from procedures.errors import InputError
from station.frames import RawLayout, open_frames

STACK = np.random.default_rng(0).integers(300, 16384, (5, 6, 8), dtype=np.uint16)
LAYOUT = RawLayout(width=8, height=6)


def read_all(*paths, **options):
    return np.concatenate(list(open_frames(paths, **options).batches()))


def refusal(*paths, **options):
    with pytest.raises(InputError) as caught:
        read_all(*paths, **options)
    assert str(paths[-1]) in str(caught.value)
    return str(caught.value).replace(str(paths[-1].parent), "")


def write_ptw(path, stack=STACK, integration_time_s=150e-6, bits=14):
    header = bytearray(3476)
    header[:3] = b"CED"
    header[44:48] = b"Jade"
    struct.pack_into("<2I", header, 11, 3476, 1016)
    struct.pack_into("<I", header, 27, len(stack))
    struct.pack_into("<f", header, 212, 304.33)
    struct.pack_into("<3H", header, 377, stack.shape[2], stack.shape[1], bits)
    struct.pack_into("<f", header, 407, integration_time_s)
    path.write_bytes(header + b"".join(b"\xff" * 1016 + f.astype("<u2").tobytes() for f in stack))


def write_hdf5(path, stack=STACK, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("Cube/Images", data=stack, **options)
        file["Cube/Times"] = np.arange(5.0)


def write_mat_7_3(path, stack=STACK):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["counts"] = stack.swapaxes(1, 2)
        file["label"] = np.ones((4, 2), np.uint16)
        file["label"].attrs["MATLAB_int_decode"] = 2
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_mat(path, stack=STACK, **options):
    arrays = {"note": "cold", "gain": 2.0, "counts": stack.transpose(1, 2, 0)}
    scipy.io.savemat(path, arrays, **options)


def write_tiff(path, stack=STACK, **options):
    tifffile.imwrite(path, stack, photometric="minisblack", **options)


def write_lzw_tiff(path, stack=STACK):
    first, *rest = map(Image.fromarray, stack)
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")


def fff_block(frame, order="<", pixel_order="<", time_us=59.0, subtype=2, trailer=0):
    """The camera's record comes after the pixels, and `trailer` makes it longer."""
    rows, columns = frame.shape
    image = struct.pack(f"{pixel_order}3H26x", 2, columns, rows)
    image += frame.astype(f"{pixel_order}u2").tobytes()
    camera = struct.pack("<H210x48s16sf24s", 2, b"FLIR A1", b"0123", time_us, b"ITimeUs")
    camera += bytes(trailer)
    entry = struct.Struct(f"{order}2H4I12x")
    head = struct.pack(f"{order}20s3I32x", b"FFF\0Test", 100, 64, 3)
    index = entry.pack(0x20, 1, 100, 1, 160 + len(image), len(camera)) + bytes(32)
    return head + index + entry.pack(1, subtype, 100, 2, 160, len(image)) + image + camera


def write_seq(path, **options):
    path.write_bytes(b"".join(fff_block(f, trailer=i, **options) for i, f in enumerate(STACK)))


def write_sfmov(path, stack=STACK, kind="UInt16", more=""):
    count, rows, columns = stack.shape
    header = (
        f"HdSize auto\r\nComent the DATA of Monday\r\nxPixls {columns}\r\nyPixls {rows}\r\n"
        f"NumDPs {count}\r\nDaType {kind}\r\n{more}saf_padding    \r\nDATA\r\n"
    )
    path.write_bytes(header.encode() + stack.tobytes())


def write_fits(path, stack=STACK, *cards):
    """By hand, as the standard describes unsigned counts."""
    axes = [f"NAXIS{i}  = {length:20}" for i, length in enumerate(stack.shape[::-1], start=1)]
    first = [f"SIMPLE  = {'T':>20}", f"BITPIX  = {16:20}", f"NAXIS   = {stack.ndim:20}"]
    header = "".join(c.ljust(80) for c in (*first, *axes, f"BZERO   = {32768:20}", *cards, "END"))
    values = (stack.astype(int) - 32768).astype(">i2").tobytes()
    path.write_bytes(header.ljust(2880).encode() + values + bytes(-len(values) % 2880))


def pgm_image(frame):
    return b"P5\n# made up\n8 6\n16383\n" + frame.astype(">u2").tobytes()


STACK_WRITERS = {
    "plain.npz": lambda path: np.savez(path, counts=STACK, gain=2.0, note="cold"),
    "packed.npz": lambda path: np.savez_compressed(path, np.asfortranarray(STACK)),
    "plain.seq": write_seq,
    "mixed.seq": lambda path: write_seq(path, order=">"),
    "plain.sfmov": write_sfmov,
    "plain.fits": write_fits,
    "several.pgm": lambda path: path.write_bytes(b"".join(map(pgm_image, STACK))),
    "plain.npy": lambda path: np.save(path, STACK),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(STACK)),
    "big-endian.npy": lambda path: np.save(path, STACK.astype(">u2")),
    "plain.raw": STACK.astype("<u2").tofile,
    "plain.tif": write_tiff,
    "big.tiff": lambda path: write_tiff(path, bigtiff=True, byteorder=">"),
    "deflate.tif": lambda path: write_tiff(path, compression="zlib", metadata=None),
    "lzw.tif": write_lzw_tiff,
    "imagej.tif": lambda path: tifffile.imwrite(
        path, STACK, imagej=True, truncate=True, byteorder=">", metadata={"axes": "TYX"}
    ),
    "plain.h5": write_hdf5,
    "chunked.h5": lambda path: write_hdf5(path, STACK.astype(">u2"), chunks=(3, 4, 4)),
    "plain.ptw": write_ptw,
    "v6.mat": write_mat,
    "v7.mat": lambda path: write_mat(path, do_compression=True),
    "v7.3.mat": write_mat_7_3,
}
FRAME_WRITERS = {
    "frame.fff": lambda path: path.write_bytes(fff_block(STACK[0], ">", ">")),
    "frame.fits": lambda path: write_fits(path, STACK[0]),
    "plain.pgm": lambda path: np.savetxt(path, STACK[0], "%d", header="P2 8 6 65535", comments=""),
    "frame.npy": lambda path: np.save(path, STACK[0]),
    "frame.raw": STACK[0].astype("<u2").tofile,
    "frame.png": Image.fromarray(STACK[0]).save,
    "frame.tif": lambda path: write_tiff(path, STACK[0]),
    "frame.h5": lambda path: write_hdf5(path, STACK[0]),
    "frame.mat": lambda path: scipy.io.savemat(path, {"a": STACK[0]}),
    "frame.csv": lambda path: np.savetxt(path, STACK[0], fmt="%d", delimiter=","),
}
WRITERS = STACK_WRITERS | FRAME_WRITERS


def sample(folder, name):
    WRITERS[name](folder / name)
    return folder / name
