import sys

import numpy as np
import pytest

from studies import adaptive_steps, boundary_support

# CARBayesST 4.0 on the same data, from `python -m studies.adaptive_steps`.
R_ON_SMALL_STEPS = {"AUC": 0.9977, "sensitivity 0.5": 89.47, "specificity 0.5": 97.85}


def test_adaptive_finds_small_steps_as_well_as_r():
    """Several steps have a probability near 0.5, so a short run would count them by chance."""
    ours = adaptive_steps.replicate("carpy", np.random.default_rng([0, 0]), 0.25, 22_000)
    assert {name: ours[name] for name, r in R_ON_SMALL_STEPS.items() if ours[name] < r} == {}


def test_area_under_curve_counts_ties_as_half():
    scores, truth = np.array([1, 0.5, 0.5, 0]), np.array([True, True, False, False])
    assert boundary_support.area_under_curve(scores, truth) == pytest.approx(3.5 / 4)


@pytest.mark.filterwarnings("default")
def test_a_study_resumes(tmp_path, monkeypatch):
    calls = []

    def replicate(rng, size):
        calls.append(size)
        return {"x": size * rng.uniform()}

    def run(*options):
        monkeypatch.setattr(sys, "argv", ["study", "--output", str(tmp_path), *options])
        return boundary_support.run("study", [(1,), (2,)], replicate)

    first = run("--replicates", "2", "--scenarios", "1")
    whole = run("--replicates", "3")
    assert calls == [2, 2, 1, 1, 1, 2]
    assert whole[2,][:2].equals(first[2,])
