"""The cache of kernels follows the source. Each run is a new process on two tiny packages."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import tocsin
from tocsin_detectors import compiled

KERNEL = "from library.compiled import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
FILES = {
    "library/__init__.py": "",
    "library/compiled.py": Path(compiled.__file__).read_text(),
    "library/units.py": "UNIT = 1\n",
    "library/one/__init__.py": "",
    "library/one/limits.py": "from library.units import UNIT\nLIMIT = 10 * UNIT\n",
    "library/one/inner.py": KERNEL.format("from library.one.limits import LIMIT", "inner", "LIMIT"),
    "library/two/__init__.py": "",
    "library/two/other.py": KERNEL.format("", "other", "7"),
    "program/__init__.py": "",
    "program/outer.py": KERNEL.format("from library.one.inner import inner", "outer", "inner()"),
}
RUN = """
import json
from library.two.other import other
from program.outer import outer
kernels = {"outer": outer, "other": other}
print(json.dumps({name: [each(), bool(each.stats.cache_hits)] for name, each in kernels.items()}))
"""
COMPILED, CACHED = False, True


class Install:
    def __init__(self, folder):
        self.folder = folder
        self.environment = {"XDG_CACHE_HOME": str(folder / "home"), "HOME": str(folder / "home")}
        for name, text in FILES.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)

    def edit(self, name, old, new):
        """The file keeps its mtime, as it may in an image or a package."""
        file, before = self.folder / name, (self.folder / name).stat()
        file.write_text(file.read_text().replace(old, new))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))

    def run(self, first=""):
        inherited = {name: x for name, x in os.environ.items() if not name.startswith("NUMBA_")}
        command = [sys.executable, "-B", "-W", "error", "-c", first + RUN]
        environment = inherited | self.environment
        return json.loads(subprocess.check_output(command, cwd=self.folder, env=environment))

    def cache_files(self, under="."):
        return list((self.folder / under).rglob("*.nb[ic]"))

    def block_cache_folders(self):
        """With files in their place, as permissions do not stop root."""
        for package in self.folder.rglob("__init__.py"):
            (package.parent / "__pycache__").touch()


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_a_change_recompiles_what_depends_on_it_and_nothing_else(install):
    assert install.run() == {"outer": [10, COMPILED], "other": [7, COMPILED]}
    files = len(install.cache_files())

    for name in FILES:
        os.utime(install.folder / name, (10**9, 10**9))
    assert install.run() == {"outer": [10, CACHED], "other": [7, CACHED]}

    install.edit("library/units.py", "1", "2")
    assert install.run() == {"outer": [20, COMPILED], "other": [7, CACHED]}

    # This also moves the kernel to another line, which is part of Numba's file names.
    install.edit("library/one/inner.py", "@kernel", "LIMIT += 1\n@kernel")
    assert install.run() == {"outer": [21, COMPILED], "other": [7, CACHED]}
    assert len(install.cache_files()) == files > 0


@pytest.mark.parametrize(
    "statement",
    [
        "from .. import units; UNIT = units.UNIT",
        "from library import units; UNIT = units.UNIT",
        "import pkgutil; UNIT = pkgutil.resolve_name('library.units.UNIT')",
    ],
)
def test_other_ways_to_import_are_followed(install, statement):
    install.edit("library/one/limits.py", "from library.units import UNIT", statement)
    install.run()
    install.edit("library/units.py", "1", "2")
    assert install.run()["outer"] == [20, COMPILED]


def test_an_upgrade_under_a_running_process_leaves_no_old_code(install):
    upgrade = "import library.one.inner, pathlib\n"
    upgrade += "pathlib.Path('library/units.py').write_text('UNIT = 2')"
    assert install.run(upgrade)["outer"] == [10, COMPILED]
    assert install.run()["outer"] == [20, COMPILED]


@pytest.mark.parametrize("folder", ["home", "chosen"])
def test_a_read_only_install_keeps_its_cache_elsewhere(install, folder):
    install.block_cache_folders()
    if folder == "chosen":
        install.environment["NUMBA_CACHE_DIR"] = str(install.folder / folder)
    install.run()
    install.edit("library/units.py", "1", "2")
    assert install.run() == {"outer": [20, COMPILED], "other": [7, CACHED]}
    assert install.cache_files(folder) == install.cache_files()


def test_kernels_run_where_nothing_is_writable(install):
    install.block_cache_folders()
    (install.folder / "home").touch()
    assert install.run() == {"outer": [10, COMPILED], "other": [7, COMPILED]}
    assert install.cache_files() == []


def test_no_other_module_compiles_for_itself():
    folders = (Path(compiled.__file__).parent, Path(tocsin.__file__).parent)
    files = [file for folder in folders for file in folder.rglob("*.py")]
    users = [x for x in files if re.search(r"^\s*(from|import) numba\b", x.read_text(), re.M)]
    assert users == [Path(compiled.__file__)]
