"""Adds the C library to the wheel. Everything else is in pyproject.toml."""

import os
import subprocess

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py


class BuildWithLibrary(build_py):
    def run(self) -> None:
        super().run()
        make = [os.environ.get("MAKE", "make"), "-f", "csrc/rules.mk", f"-j{os.cpu_count() or 1}"]
        packages = "." if self.editable_mode else os.path.relpath(self.build_lib)
        subprocess.run([*make, "lib", f"PACKAGES={packages}"], check=True)


class NativeDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class WheelForAnyPython(bdist_wheel):
    """The library does not link against Python, so only the platform matters."""

    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


setup(
    distclass=NativeDistribution,
    cmdclass={"build_py": BuildWithLibrary, "bdist_wheel": WheelForAnyPython},
)
