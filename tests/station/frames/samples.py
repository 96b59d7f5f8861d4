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


STACK_WRITERS = {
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
