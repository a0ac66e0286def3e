"""Each vignette runs as printed. Its claims are assertions in its own code."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NAMES = sorted({path.stem for path in (ROOT / "vignettes").glob("*.md")} - {"from-r"})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:PSIS-LOO is unreliable", "error::carpy.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:'crs' was not provided")  # Georgia's file has none
@pytest.mark.parametrize("name", NAMES)
def test_a_vignette_runs(name, tmp_path, monkeypatch):
    path = ROOT / "vignettes" / f"{name}.md"
    text = path.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in re.finditer(r"^```python\n(.*?)^```", text, re.S | re.M):
        padding = "\n" * text.count("\n", 0, block.start(1))  # so that errors name the right line
        exec(compile(padding + block[1], path, "exec"), scope)
    assert scope["fit"].converged
    written = re.findall(r'"([\w-]+\.(?:png|html|nc|gpkg))"', text)
    assert written and all((tmp_path / file).stat().st_size for file in written)
