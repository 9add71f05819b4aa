"""A store that the release wrote gives the same answers, and its forecasts still verify."""

import gzip
import json

import pytest

from tests.released.answers import FIXTURES, differences, over_http
from tests.released.record import MODELS
from tests.released.running import command

RECORD = json.loads(gzip.decompress((FIXTURES / "store.json.gz").read_bytes()))


def test_every_answer_is_the_same_in_json_csv_and_npz(http):
    found = [
        difference
        for path, body, answer in RECORD["answers"]
        for difference in differences(answer, over_http(http, path, body), path)
    ]
    assert found == []


@pytest.mark.parametrize("name", MODELS)
def test_versions_and_backfills_verify(old_store, name):
    checks = [check for check in RECORD["verify"] if check[0] == name]
    assert len(checks) == 3
    for check in checks:
        assert "is reproduced" in command("verify", *check)


def test_a_changed_number_or_a_lost_field_is_noticed():
    then = {"matrix": [[1e-4, 2e-5]], "as_of": "2024-06-28", "warnings": ["Late."]}
    assert differences(then, then | {"new": 1, "warnings": ["Late.", "More."]}) == []
    assert len(differences(then, {"matrix": [[1e-4, 2.00001e-5]], "warnings": []})) == 3
