"""Moments and tails that were computed independently, to ten digits."""

import json
from pathlib import Path

import pytest

import accumq as aq

CASES = json.loads((Path(__file__).parent / "data" / "reference.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[f"{case['group']}: {case['name']}" for case in CASES])
def test_reference_values(case):
    solution = aq.from_dict(case["model"]).solve()
    assert solution.method == "exact"
    for entry in case["values"]:
        found = getattr(getattr(solution[entry["class"]], entry["of"]), entry["call"])(entry["at"])
        tolerance = {"rel": 1e-9, "abs": 0} if entry["call"] == "moment" else {"rel": 0, "abs": 1e-9}
        assert found == pytest.approx(entry["value"], **tolerance), entry
