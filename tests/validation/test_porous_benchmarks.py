"""The small standard benchmarks, as published and with default options."""

from pathlib import Path

import pytest
from matplotlib.figure import Figure

from benchmarks.validation import porous_media, reservoirs


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("buckley_leverett", [[10]]), ("barrier", []), ("lens", []), ("infiltration", [])],
)
def test_a_benchmark_meets_its_values(name, arguments):
    checks = list(getattr(porous_media, name)(Figure().add_subplot(), *arguments))
    assert len(checks) >= 2
    assert [check for check in checks if not check.holds] == []


def test_the_five_spot_recovers_its_oil_on_a_coarse_grid():
    *_, last = reservoirs.five_spot(24).steps(1, tol=1e-3)
    assert -last.balance["producer_oil"] == pytest.approx(0.81, abs=0.01)


def test_spe10_gives_its_oil():
    path = Path(__file__).resolve().parents[3] / "shared" / "data" / porous_media.DATA["spe10"]
    if not path.exists():
        pytest.skip("SPE10's permeabilities are not in ../shared/data")
    result = reservoirs.spe10(path).solve(8000 * reservoirs.DAY, tol=1e-2, progress=False)
    assert porous_media.spe10_oil(result.history) == pytest.approx(porous_media.SPE10_OIL, rel=0.02)
    assert porous_media.imbalance(result).holds
