import volparam
from tests.support.environment import SAMPLES
from tests.support.maps import folded_start
from volparam import Options
from volparam.runtime.monitor import Monitor
from volparam.stages.bijective.stage import bijective_stage
from volparam.stages.mips.stage import mips_stage
from volparam.validity.quality import measure_quality


def test_mips_never_returns_a_worse_map():
    options, energies = Options(reference="cube"), []
    mapping = bijective_stage(folded_start(), options, Monitor())
    for _ in range(4):
        energies.append(measure_quality(mapping).mips)
        mapping = mips_stage(mapping, options, Monitor())
    assert energies == sorted(energies, reverse=True) and energies[-1] < energies[0]


def test_reference_and_volume_weight_trade_as_documented(molar_file):
    bar = {
        name: volparam.parameterize(SAMPLES / "twisted_bar.json", Options(reference=name)).report
        for name in ("cube", "box", "auto")
    }
    assert bar["auto"]["reference"] == "box" and bar["auto"]["quality"] == bar["box"]["quality"]
    assert bar["box"]["quality"]["orth_mean"] > bar["cube"]["quality"]["orth_mean"]
    assert bar["box"]["quality"]["mips"] > bar["cube"]["quality"]["mips"]
    plain, even = (
        volparam.parameterize(molar_file, Options(volume_weight=w)).report["quality"] for w in (0, 3)
    )
    assert (
        even["dvol_cell_max"] / even["dvol_cell_min"] < 0.8 * plain["dvol_cell_max"] / plain["dvol_cell_min"]
    )
    assert even["mips"] > plain["mips"]
