"""Build every Cython module in carpy/_ext; the metadata is in pyproject.toml."""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("carpy/_ext")
NUMPY = Path(numpy.get_include()).parent
WINDOWS = sys.platform == "win32"
# No fast-math: a proposal is rejected because a comparison with NaN is false.
FLAGS = ["-O2", "-g0", "-ftree-vectorize", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
# Unrolls the loops over a vector's lanes. Without it, GCC keeps AVX2's partial sums in memory.
FLAGS.append("-fpeel-loops")


def extension(source: Path) -> Extension:
    return Extension(
        f"carpy._ext.{source.stem}",
        [source.as_posix()],
        include_dirs=[numpy.get_include(), SOURCES.as_posix()],
        library_dirs=[str(NUMPY.parent / "random" / "lib"), str(NUMPY / "lib")],
        libraries=["npyrandom", "npymath"] + ([] if WINDOWS else ["m"]),
        depends=[header.as_posix() for header in SOURCES.glob("*.h")],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=["/O2"] if WINDOWS else FLAGS,
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(SOURCES.glob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
