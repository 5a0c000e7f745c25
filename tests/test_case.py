"""Validation: every fault is named, and all come in one go."""

import json

import pytest
from helpers import CASES, plain
from randomcase import random_case

import cobre_py
from cobre_py.case import limits
from cobre_py.case.base import Model


def lake():
    kit = plain()
    kit.hydro((0, 30, 100), 100, name="Lake")
    kit.inflow(0, 30, 5)
    return kit


def test_all_errors_come_in_one_go_with_file_entity_field_and_value(write):
    kit = lake()
    kit.lists["thermals"][0]["cost_per_mwh"] = -5
    kit.lists["hydros"][0]["downstream_id"] = 9
    kit.lists["hydros"][0]["reservoir"]["min_storage_hm3"] = 150
    kit.training["tree_seed"] = "seven"
    kit.tables["scenarios/inflow_seasonal_stats"][1]["std_m3s"] = -1
    kit.row("constraints/thermal_bounds", thermal_id=4, stage_id=0, max_generation_mw=5)
    errors = cobre_py.validate(write(kit)).errors
    assert {(error.file, error.field, error.value) for error in errors} == {
        ("system/thermals.json", "cost_per_mwh", "-5"),
        ("system/hydros.json", "downstream_id", "9"),
        ("system/hydros.json", "reservoir.min_storage_hm3", "150.0"),
        ("config.json", "training.tree_seed", "'seven'"),
        ("scenarios/inflow_seasonal_stats.parquet", "std_m3s", "-1.0"),
        ("constraints/thermal_bounds.parquet", "thermal_id", "4"),
    }
    assert all(error.entity for error in errors if error.file != "config.json")
    assert "Lake" in next(error.entity for error in errors if error.field == "downstream_id")


FAULTS = {
    "an earlier entry has the same id": lambda kit: kit.thermal(5, 5, id=0),
    "is set twice for this key": lambda kit: kit.row(
        "scenarios/inflow_seasonal_stats", hydro_id=0, stage_id=0, mean_m3s=1, std_m3s=1
    ),
    "has no row for stage 1": lambda kit: kit.tables["scenarios/inflow_seasonal_stats"].pop(),
    "[CycleDetected]": lambda kit: kit.lists["hydros"][0].update(downstream_id=0),
    "did you mean 'cost_per_mwh'": lambda kit: kit.lists["thermals"][0].update(cost_per_mhw=3),
    "did you mean 'chronological'": lambda kit: kit.stages[0].update(block_mode="chronologic"),
    "did you mean 'max_generation_mw'": lambda kit: kit.row(
        "constraints/thermal_bounds", thermal_id=0, stage_id=0, max_generaton_mw=1
    ),
    "there is no stage with this id": lambda kit: kit.row(
        "constraints/thermal_bounds", thermal_id=0, stage_id=7, max_generation_mw=1
    ),
    "one rule must be an iteration_limit": lambda kit: kit.training.update(stopping_rules=[]),
    "there is no thermal 3": lambda kit: kit.constraint("thermal_generation(3) <= 1"),
    "at character 23: thermal_generation(0) >>>* 2": lambda kit: kit.constraint("thermal_generation(0) * 2 <= 1"),
    "costs must not fall": lambda kit: kit.thermal(None, 9, cost_segments=[{"depth_mw": 1, "cost": 5}, {"cost": 4}]),
    "must add up to 1": lambda kit: kit.markov([[0.5, 0.4], [0, 1]]),
    "needs a last stage": lambda kit: (kit.cycle(0.1), kit.simulate(None)),
    "cannot be combined with a sample": lambda kit: kit.training.update(cut_formulation="multi", backward_openings=1),
    "is needed, since the inflow scheme is historical": lambda kit: kit.training.update(
        scenario_source={"inflow": {"scheme": "historical"}}
    ),
    "greater than or equal to 30": lambda kit: kit.training["stopping_rules"].append(
        {"type": "statistical", "scenarios": 2}
    ),
    "should be less than 0": lambda kit: kit.horizon.update(
        pre_study_stages=[{"id": 0, "start_date": "2030-12-01", "end_date": "2031-01-01"}]
    ),
    "less than or equal to 100000": lambda kit: kit.stages[0].update(num_openings=limits.OPENINGS + 1),
    "at most 10000 items": lambda kit: kit.stages.extend(kit.stages * limits.STAGES),
    "at most 1000000 characters": lambda kit: kit.constraint("bus_deficit(0) + " * 100_000 + "bus_excess(0) <= 1"),
    "nested more than 64 deep": lambda kit: kit.constraint("(" * 5000 + "bus_deficit(0)" + ")" * 5000 + " <= 1"),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named(faults, words):
    kit = lake()
    assert faults(kit) == ""
    FAULTS[words](kit)
    assert words in faults(kit)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("STATE_DIMENSION", "dimensions; the limit is 1"),
        ("TEXT_BYTES", "MiB; the limit is"),
        ("PARQUET_BYTES", "MiB; the limit is"),
        ("TABLE_ROWS", "rows; the limit is 1"),
        ("TREE_VALUES", "the limit is 1"),
        ("ENUMERATED_PATHS", "8 paths; at most 1"),
    ],
)
def test_limits_too_large_to_reach_here_are_enforced(faults, monkeypatch, limit, words):
    monkeypatch.setattr(limits, limit, 1)
    assert words in faults(random_case(0, sometimes=()).simulate(None))


def test_no_declared_limit_is_replaced_by_that_of_its_type():
    """Of two limits of one kind on a field, pydantic keeps only the last."""
    models = [Model]
    for model in models:
        models += model.__subclasses__()
        for name, field in model.model_fields.items():
            kinds = [type(limit) for limit in field.metadata]
            assert len(set(kinds)) == len(kinds), (model, name)
    assert len(models) > 50


def test_names_that_double_at_each_level_are_refused_before_they_are_expanded(faults):
    kit = lake()
    kit.lists["expressions"].append({"name": "e0", "expression": "bus_deficit(0)"})
    kit.lists["expressions"] += [{"name": f"e{n}", "expression": f"@e{n - 1} + @e{n - 1}"} for n in range(1, 60)]
    assert "more than 100,000 terms" in faults(kit)


CAUTIONS = {
    "Lake": lambda kit: kit.initial["storage"][0].update(value_hm3=120),
    "did you mean constraints/thermal_bounds.parquet": lambda kit: kit.row("constraints/termal_bounds", thermal_id=0),
    "did you mean system/batteries.json": lambda kit: kit.documents.update({"batteries.json": {}}),
    "thermal_bounds.parquet: remark": lambda kit: kit.row(
        "constraints/thermal_bounds", thermal_id=0, stage_id=0, remark=1
    ),
    "constant productivity": lambda kit: kit.lists["production_models"][0]["stage_ranges"][0].update(
        model="linearized_head"
    ),
    "all inflows are 0": lambda kit: kit.tables.pop("scenarios/inflow_seasonal_stats"),
    "store_basis": lambda kit: kit.config.update(policy={"checkpointing": {"store_basis": False}}),
}


@pytest.mark.parametrize("words", CAUTIONS)
def test_nothing_is_ignored_in_silence(solve, words):
    kit = lake().train(1)
    assert solve(kit).warnings == []
    CAUTIONS[words](kit)
    assert words in "\n".join(solve(kit).warnings)


def test_missing_files_are_all_listed(tmp_path):
    errors = cobre_py.validate(tmp_path).errors
    assert {error.kind for error in errors} == {"FileNotFound"}
    assert len(errors) == 8


def test_an_early_cobre_case_gets_one_message(write):
    kit = lake()
    kit.training["forward_passes"], kit.stages[0]["num_scenarios"] = 4, 10
    (error,) = cobre_py.validate(write(kit)).errors
    assert "Cobre 0.5" in error.message


def test_a_novomodelo_case_gets_one_message(write):
    folder = write(lake())
    (folder / "initial_conditions.json").rename(folder / "boundary_conditions.json")
    (error,) = cobre_py.validate(folder).errors
    assert "Novomodelo" in error.message


def leaves(value):
    for key, child in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield value, key
        yield from leaves(child)


def test_no_value_in_any_place_crashes_validation(write):
    folder, tried = write(random_case(11, chance=0.9)), 0
    wrong = [None, -1, 0, 7, 1e300, "x", [], {}, True]
    for path in sorted(folder.rglob("*.json")):
        original = path.read_text()
        document = json.loads(original)
        for holder, key in list(leaves(document))[::5]:
            kept, holder[key], tried = holder[key], wrong[tried % len(wrong)], tried + 1
            path.write_text(json.dumps(document))
            found = cobre_py.validate(folder)
            assert found.valid != bool(found.errors) and all(error.file and error.message for error in found.errors)
            holder[key] = kept
        path.write_text(original)
    assert tried > 100


def test_an_override_reaches_into_lists_and_names_a_wrong_path():
    study = cobre_py.load(CASES / "1dtoy", {"training.stopping_rules.0.limit": 3})
    assert study.config["training"]["stopping_rules"][0]["limit"] == 3
    with pytest.raises(cobre_py.CaseError, match=r"training\.stopping_rules\.5\.limit: there is no such key"):
        cobre_py.load(CASES / "1dtoy", {"training.stopping_rules.5.limit": 3})
