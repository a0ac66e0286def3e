"""The NetCDF file: a JSON manifest, named arrays, and a checksum of the whole."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..errors import InputError
from ..inputs.tables import reading, starts_with
from .atomic import replacing
from .values import Decoder, Encoder

FORMAT_VERSION = 1

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SEAL = b"\ncarpy-sha256:"
_SEAL_LENGTH = len(_SEAL) + 64
_BLOCK_BYTES = 1 << 20


def write(path: Any, content: str, value: Any) -> None:
    """`content` says what the file holds: "fit" or "checkpoint"."""
    import h5netcdf

    encoder = Encoder()
    manifest = json.dumps(encoder.encode(value, ""), allow_nan=False, separators=(",", ":"))
    arrays = {"manifest": np.frombuffer(manifest.encode(), np.uint8), **encoder.arrays}
    with replacing(path) as draft:
        with h5netcdf.File(draft, "w") as file:
            file.attrs["format"] = f"carpy {content}"
            file.attrs["format_version"] = np.int32(FORMAT_VERSION)
            file.attrs["carpy_version"] = __version__
            for name, array in arrays.items():
                dims = encoder.dimensions.get(name) or [f"size{n}" for n in array.shape]
                if len(set(dims)) < len(dims):
                    dims = [f"{dim}_{axis}" for axis, dim in enumerate(dims)]
                for dim, length in zip(dims, array.shape, strict=True):
                    if dim not in file.dimensions:
                        file.dimensions[dim] = length
                variable = file.create_variable(name, dims, array.dtype)
                if array.flags.c_contiguous or array.ndim < 3:
                    variable[...] = array
                else:  # chain by chain, which saves a copy of all the draws
                    for i, part in enumerate(array):
                        variable[i] = part
        # After the end of the HDF5 data, where its readers do not look.
        seal = _seal(draft, draft.stat().st_size)
        with draft.open("ab") as stream:
            stream.write(seal)


def read(path: Any, content: str) -> Any:
    with opened(path, content, lazy=False) as value:
        return value


@contextmanager
def opened(path: Any, content: str, *, lazy: bool) -> Iterator[Any]:
    """Yields the file's value. If `lazy`, its large arrays are read as the block indexes them."""
    import h5netcdf

    with reading(path) as source:
        _verify(source, content)
        try:
            with h5netcdf.File(source, "r") as file:
                _check_format(dict(file.attrs), content)
                manifest = json.loads(file["manifest"][...].tobytes())
                yield Decoder(file.variables, lazy).decode(manifest)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a manifest that no carpy wrote can fail in any way
            raise InputError(
                f"Its contents are not those of a saved {content} ({error!r})."
            ) from None


def _seal(file: Path, length: int) -> bytes:
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        for start in range(0, length, _BLOCK_BYTES):
            digest.update(stream.read(min(_BLOCK_BYTES, length - start)))
    return _SEAL + digest.hexdigest().encode()


def _verify(file: Path, content: str) -> None:
    """Before HDF5 parses anything, because it can crash or hang on a damaged file."""
    if not starts_with(file, _HDF5):
        raise InputError(f"It is not a {content} saved by carpy.")
    with file.open("rb") as stream:
        length = stream.seek(max(os.fstat(stream.fileno()).st_size - _SEAL_LENGTH, 0))
        seal = stream.read()
    if not seal.startswith(_SEAL):
        raise InputError("It is cut short, or was written by another program. Copy it again.")
    if seal != _seal(file, length):
        raise InputError("It is damaged: its checksum does not match. Copy it again.")


def _check_format(attributes: dict[str, Any], content: str) -> None:
    if attributes["format"] != f"carpy {content}":
        raise InputError(f"It holds a {attributes['format']}, not a {content}.")
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"It is in format {attributes['format_version']}, from carpy "
            f"{attributes['carpy_version']}, but carpy {__version__} reads only up to format "
            f"{FORMAT_VERSION}. Upgrade carpy."
        )
