"""Adds fixtures, made by the Tocsin that is installed. It never overwrites one.

python -m tests.release examples VERSION   the docs' examples
python -m tests.release format NUMBER      a backup and a data folder
"""

import re
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.release.data_folder import make_data_folder
from tests.release.every_detector import make_backup
from tests.release.fixture_files import CHECKSUMS, FIXTURES, ROOT, checksum_line


def make_examples(file):
    sections = [
        f"## {page.stem}\n\n{block}\n"
        for page in sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
        for block in re.findall(r"```python\n.*?```", page.read_text(), re.S)
        if "tocsin" in block
    ]
    file.write_text("\n".join(sections))


MAKERS = {
    "examples": {"examples-{}.txt": make_examples},
    "format": {"format-{}.backup": make_backup, "format-{}.tar.xz": make_data_folder},
}

if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in MAKERS:
        sys.exit(__doc__)
    for pattern, make in MAKERS[sys.argv[1]].items():
        file = FIXTURES / pattern.format(sys.argv[2])
        if file.exists():
            print(f"{file.name} exists, and is left as it is")
            continue
        with TemporaryDirectory() as scratch:  # A failure leaves no half-made fixture.
            make(Path(scratch) / file.name)
            shutil.copyfile(Path(scratch) / file.name, file)
        with CHECKSUMS.open("a") as checksums:
            print(checksum_line(file), file=checksums)
        print(f"added {file.name}")
