"""Builds the compiled kernels, once for each vector width. Without a compiler they are left out.

They are plain shared libraries that use nothing of torch or of Python, so one wheel serves every
version of both. Everything else about the package is in pyproject.toml.

EEGTORCH_CXXFLAGS adds flags after ours, and EEGTORCH_WIDTHS=baseline,avx2 builds only those.
"""

import os
import shlex
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("eegtorch/kernels/cpu")
FLAGS = [
    "-std=c++17",
    "-O3",
    "-g0",
    "-pthread",
    "-fvisibility=hidden",
    "-fopenmp-simd",  # the pragma alone, and no run-time library
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-trapping-math",  # unlike -ffast-math, these keep NaNs and the order of sums
    "-fno-wrapv",  # CPython's own flags turn that on, which slows loops
    "-Wno-psabi",
]
WIDTHS = {"baseline": ["-DVECTOR_BYTES=16"]}
if sysconfig.get_platform().endswith("x86_64"):
    AVX2 = ["-mavx2", "-mfma", "-mtune=skylake"]
    WIDTHS["avx2"] = ["-DVECTOR_BYTES=32", *AVX2]
    WIDTHS["avx512"] = ["-DVECTOR_BYTES=64", *AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl"]
EXTRA = shlex.split(os.environ.get("EEGTORCH_CXXFLAGS", ""))
WANTED = {"baseline", *(os.environ.get("EEGTORCH_WIDTHS") or ",".join(WIDTHS)).split(",")}


class BuildKernels(build_ext):
    """Compiles the files side by side, and each width's into a folder of its own."""

    def build_extension(self, ext: Extension) -> None:
        """Build one library."""
        folder, flags = str(Path(self.build_temp, ext.name)), ext.extra_compile_args
        # A failed build must not leave an older library in use.
        target = Path(self.get_ext_fullpath(ext.name))
        target.unlink(missing_ok=True)

        def compile_one(source: str) -> str:
            return self.compiler.compile([source], folder, extra_postargs=flags)[0]

        with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
            objects = list(pool.map(compile_one, ext.sources))
        self.compiler.link_shared_object(
            objects, str(target), extra_postargs=["-pthread", *EXTRA], target_lang="c++"
        )


setup(
    packages=[*find_packages(include=["eegtorch", "eegtorch.*"]), "eegtorch.configs"],
    ext_modules=[
        Extension(
            f"eegtorch.kernels.cpu._{name}",
            sorted(map(str, SOURCES.glob("*.cpp"))),
            depends=sorted(map(str, SOURCES.glob("*.h"))),
            extra_compile_args=FLAGS + flags + EXTRA,
            optional=True,
            py_limited_api=True,
        )
        for name, flags in WIDTHS.items()
        if name in WANTED
    ],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
