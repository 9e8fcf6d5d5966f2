"""Builds the compiled kernels, once for each vector width. Without a compiler they are left out.

They are plain shared libraries that use nothing of torch or of Python, so one wheel serves every
version of both. Everything else about the package is in pyproject.toml.

EEGTORCH_CXXFLAGS adds flags after ours, and EEGTORCH_WIDTHS=baseline,avx2 builds only those. An
editable installation builds only what this machine runs, and keeps a library that is up to date.
"""

import hashlib
import os
import shlex
import shutil
import subprocess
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
    # GCC 12.0 to 12.2 can store a constant such as {1, 1, 1, 0} as {1, 1, 1, 1}, when they spread
    # it from an integer register. This keeps them from doing so.
    CXX = os.environ.get("CXX") or sysconfig.get_config_var("CXX")
    if subprocess.getoutput(f"{CXX} -dumpfullversion").startswith(("12.0", "12.1", "12.2")):
        FLAGS.append("-mtune-ctrl=^inter_unit_moves_to_vec")
EXTRA = shlex.split(os.environ.get("EEGTORCH_CXXFLAGS", ""))


def wanted(is_editable: bool) -> set[str]:
    """Return the widths to build. The baseline is always among them, as it detects the others."""
    asked, about = os.environ.get("EEGTORCH_WIDTHS"), Path("/proc/cpuinfo")
    if asked and asked != "all":
        return {"baseline", *asked.split(",")}
    if asked or not (is_editable and about.exists()):
        return set(WIDTHS)
    flags = set(about.read_text().split())
    return {"baseline", "avx512" if {"avx512f", "avx512dq", "avx512vl"} <= flags else "avx2"}


def in_place(ext: Extension) -> Path:
    """Return the path of its library in the checkout."""
    return SOURCES / f"{ext.name.rpartition('.')[2]}.abi3.so"


class BuildKernels(build_ext):
    """Compiles the files side by side, and each width's into a folder of its own."""

    def run(self) -> None:
        """Build the wanted widths."""
        is_editable, every = self.editable_mode or self.inplace, self.extensions
        self.extensions = [e for e in every if e.name.rpartition("_")[2] in wanted(is_editable)]
        for ext in every if is_editable else ():
            if ext not in self.extensions:  # it may be of older sources
                in_place(ext).unlink(missing_ok=True)
        super().run()

    def build_extension(self, ext: Extension) -> None:
        """Build one library."""
        folder, flags = str(Path(self.build_temp, ext.name)), ext.extra_compile_args
        target, stamp = Path(self.get_ext_fullpath(ext.name)), in_place(ext).with_suffix(".stamp")
        digest = hashlib.sha256(repr((flags, os.environ.get("CC"), os.environ.get("CXX"))).encode())
        for file in [*ext.sources, *ext.depends]:
            digest.update(Path(file).read_bytes())

        def stamped(library: Path) -> str:
            return f"{digest.hexdigest()} {hashlib.sha256(library.read_bytes()).hexdigest()}"

        is_there = self.editable_mode and stamp.exists() and in_place(ext).exists()
        if is_there and stamp.read_text() == stamped(in_place(ext)):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(in_place(ext), target)
            return
        target.unlink(missing_ok=True)  # a failed build must not leave an older library in use

        def compile_one(source: str) -> str:
            return self.compiler.compile([source], folder, extra_postargs=flags)[0]

        with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
            objects = list(pool.map(compile_one, ext.sources))
        self.compiler.link_shared_object(
            objects, str(target), extra_postargs=["-pthread", *EXTRA], target_lang="c++"
        )
        if self.editable_mode:
            stamp.write_text(stamped(target))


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
    ],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
