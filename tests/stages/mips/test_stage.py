import pytest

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


def test_polishing_ends_with_a_proved_map_once_its_work_is_used_up(retune):
    mapping, rounds = bijective_stage(folded_start(), Options(), Monitor()), {}
    for name in ("whole", "short"):
        heard = []
        monitor = Monitor(listener=lambda _, message, heard=heard: heard.append(message))
        assert mips_stage(mapping, Options(), monitor).certificate.valid and not monitor.cut_short
        rounds[name] = sum(message.startswith("energy") for message in heard)
        retune("stages.mips.search.MIPS", least_work=0, least_sweeps=1)
    assert rounds["short"] == 1 < rounds["whole"]


def test_a_penalty_at_every_node_reaches_the_same_bounds(molar_file, monkeypatch, retune):
    coarse = volparam.parameterize(molar_file).report["quality"]
    monkeypatch.setattr("volparam.stages.mips.bounds.FINE_CELLS", 100)
    retune("stages.mips.bounds.BOUNDING", handover=1.03)
    fine = volparam.parameterize(molar_file).report["quality"]
    assert fine != coarse
    for name in ("mips", "dvol_inner_min", "dvol_max"):
        assert fine[name] == pytest.approx(coarse[name], rel=0.06)


def test_no_nlp_is_infeasible_where_a_bound_is_out_of_reach(cad_in_process):
    nlps = volparam.parameterize(SAMPLES / "solids/bracket.step").report["nlps"]
    assert "mips" in {nlp["problem"] for nlp in nlps}
    assert not [nlp for nlp in nlps if "Infeasible" in nlp["status"]]
