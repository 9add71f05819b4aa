"""Fuzzes the readers with atheris.

    python -m tests.service.fuzz_readers FOLDER -max_total_time=300

FOLDER keeps the corpus between runs, and starts with the tests' made-up files. An input that breaks
a promise is saved there as crash-*; add its kind to test_damaged_files.py.
"""

import sys
import warnings
from pathlib import Path

import atheris
import pandas  # noqa: F401  Imported first, so that it is not instrumented.

with atheris.instrument_imports(include=["covcast_service"]):
    from tests.service.damage import SEEDS, WAYS, read_or_refuse


def one_input(data):
    """The first byte chooses the reader and its options, and the rest is the file."""
    if data:
        read_or_refuse(data[1:], data[0] % len(WAYS))


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for number, (content, way) in enumerate(SEEDS):
        (folder / f"seed-{number}").write_bytes(bytes([way]) + content)
    warnings.simplefilter("error", RuntimeWarning)
    settings = [f"-artifact_prefix={folder}/", "-max_len=4096", "-timeout=20", "-rss_limit_mb=1000"]
    atheris.Setup([sys.argv[0], *settings, *sys.argv[1:]], one_input)
    atheris.Fuzz()
