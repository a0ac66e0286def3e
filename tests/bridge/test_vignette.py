"""The vignette for R users runs as printed, on the user's own copy of CARBayesdata."""

import os
import re
from pathlib import Path

import pandas as pd
import pytest

import carpy
import r_compat

from .support import in_r, require

PAGE = Path(__file__).parents[2] / "vignettes" / "from-r.md"


@pytest.mark.slow
def test_it_runs(tmp_path, monkeypatch):
    if not os.environ.get("CARBAYES_DATA"):
        require("CARBayesdata")
    monkeypatch.chdir(tmp_path)
    scope = {}
    for code in re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.S | re.M):
        exec(code, scope)
    assert r_compat.read_r("model.rds").modelfit.equals(scope["model"].modelfit)


def test_its_r_code_parses(r):
    for code in re.findall(r"^```r\n(.*?)^```", PAGE.read_text("utf-8"), re.S | re.M):
        assert in_r("length(parse(text = x))", code).content[0] > 0


def test_the_data_load_from_r_or_from_a_folder(r):
    require("CARBayesdata")
    folder = in_r("system.file('data', package = 'CARBayesdata')").content[0]
    prices = r_compat.carbayes_data("pricedata")
    assert prices.shape == (270, 7)
    pd.testing.assert_frame_equal(prices, r_compat.carbayes_data("pricedata", folder))
    for place in (None, folder):
        with pytest.raises(carpy.InputError, match="Did you mean 'pricedata'"):
            r_compat.carbayes_data("price_data", place)
