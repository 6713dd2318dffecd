"""The build command that pyproject.toml gives to setuptools."""

import atexit
import shutil
import tempfile

from setuptools.command.build import build


class FreshBuild(build):
    """Builds in an empty temporary folder.

    By default setuptools keeps ``build/`` in the checkout and packs all that it finds there. An
    install after an update would then ship modules that have since been deleted.
    """

    def initialize_options(self) -> None:
        super().initialize_options()
        self.build_base = tempfile.mkdtemp(prefix="vampbench-build-")
        atexit.register(shutil.rmtree, self.build_base, ignore_errors=True)
