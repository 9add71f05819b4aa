"""What the docstrings' examples take as given."""

import numpy as np
import pandas as pd
import pytest

import covcast as cc
from tests.markets import market


@pytest.fixture(autouse=True)
def _names_in_examples(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        returns, vix = market()
        doctest_namespace.update(cc=cc, np=np, pd=pd, returns=returns, vix=vix)
