import json
import os
import re
import shutil

import numpy as np
import pytest
from helpers import CASES, close, process
from randomcase import random_case

from cobre_py.results.report.digest import digest
from cobre_py.results.report.page import write_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
MARKUP = "</script><img src=x id=planted><b>São"


@pytest.fixture
def results(solve):
    kit = random_case(7, chance=0.8).train(4).simulate(9)
    for item in (*kit.lists["hydros"], *kit.lists["buses"], *kit.lists["constraints"]):
        item["name"] = f"{MARKUP} {item['id']}"
    return solve(kit)


def test_the_series_are_those_of_the_tables(results):
    run, hydros = digest(results, "run"), results.table("hydros")
    final = hydros.groupby(["hydro_id", "stage_id", "scenario_id"]).storage_final_hm3.last()
    assert run["storage"]["2"]["fan"][2] == close(final[2].groupby("stage_id").median().to_numpy(), 1e-4)
    assert run["storage"]["all"]["fan"][0] == close(
        final.groupby(["stage_id", "scenario_id"]).sum().groupby("stage_id").quantile(0.05).to_numpy(), 1e-4
    )
    hours = np.array([sum(step["block_hours"]) for step in results.simulation["steps"]])
    assert run["mix"]["hydro"] == close(hydros.groupby("stage_id").generation_mwh.sum().to_numpy() / 9 / hours, 1e-4)
    short = results.table("buses").groupby(["stage_id", "scenario_id"]).deficit_mw.sum() > 1e-5
    assert run["deficit_risk"] == close(100 * short.groupby("stage_id").mean().to_numpy(), 1e-4)


def test_names_reach_the_page_as_data_only(results):
    page = write_report([results.output]).read_text(encoding="utf-8")
    assert "<img src=x" not in page
    assert not re.search(r"<(script|link)[^>]* (src|href)=", page)
    runs = json.loads(re.search(r"const runs = (.*?);</script>", page)[1])
    assert runs[0]["inflow"]["0"]["name"] == f"{MARKUP} 0"


def rendered(path, profile):
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={profile}", "--dump-dom"]
    page = process([CHROMIUM, *flags, *["--no-sandbox"] * (os.geteuid() == 0), path.as_uri()]).stdout
    return re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL)


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_a_browser_draws_every_chart_of_one_run_and_of_a_comparison(results, solve, fresh):
    page = rendered(write_report([results.output]), fresh())
    assert 'data-drawn="9"' in page
    assert page.count('js-plotly-plot"') == 9
    assert "&lt;img src=x id=planted&gt;" in page
    assert "<img" not in page
    untried = solve(CASES / "walkthrough", simulation__enabled=False)
    page = rendered(write_report([untried.output, results.output]), fresh())
    assert 'data-drawn="9"' in page
    assert "<h2>Comparison</h2>" in page
