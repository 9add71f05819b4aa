"""Every setting reaches the containers."""

import re

from covcast_service.settings import Settings
from tests.conftest import ROOT

NAMES = {name.upper() for name in Settings.model_fields}


def test_compose_passes_on_every_setting():
    text = (ROOT / "docker" / "compose.yaml").read_text()
    assert set(re.findall(r"^    COVCAST_(\w+):(?:$| \$\{COVCAST_\1:-)", text, re.M)) == NAMES
