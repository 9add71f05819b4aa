"""The tutorial shows what its code prints.

`python -m tests.core.test_tutorial` writes its outputs and its picture again.
"""

import contextlib
import io
import re
import shutil
import tempfile

import pytest

from tests.conftest import ROOT

PAGE = ROOT / "docs" / "tutorial.md"
OUTPUT = re.compile(r"(?<=```output\n).*?(?=```)", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d+")


def printed():
    """Run the page in the present folder, and return the output of each block that has any."""
    names, outputs = {}, []
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(block, names)
        outputs.append(re.sub(r" +\n", "\n", output.getvalue()))
    return [text for text in outputs if text]


@pytest.mark.slow
def test_the_outputs_are_real(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for shown, real in zip(OUTPUT.findall(PAGE.read_text()), printed(), strict=True):
        assert NUMBER.sub("", shown).split() == NUMBER.sub("", real).split()
        for old, new in zip(NUMBER.findall(shown), NUMBER.findall(real), strict=True):
            last_digit = 10.0 ** -len(old.partition(".")[2])
            assert float(new) == pytest.approx(float(old), rel=0.05, abs=2.5 * last_digit), (
                "Run python -m tests.core.test_tutorial."
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        outputs = iter(printed())
        PAGE.write_text(OUTPUT.sub(lambda _: next(outputs), PAGE.read_text()))
        shutil.copy("tutorial.png", PAGE.parent)
