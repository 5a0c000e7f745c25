"""One HTML file with its data, its script and the chart library inside."""

from collections.abc import Sequence
from importlib.resources import files as package_files
from pathlib import Path

from cobre_py.results import files
from cobre_py.results.reader import Results
from cobre_py.results.report.digest import digest


def write_report(outputs: Sequence[Path]) -> Path:
    from plotly.offline import get_plotlyjs

    results = [Results(output) for output in outputs]
    cases = [(run.training or run.simulation or {})["case"] for run in results]
    titles = cases if len(set(cases)) == len(cases) else [str(output) for output in outputs]
    runs = [digest(run, title) for run, title in zip(results, titles, strict=True)]
    # With no "<" left in it, no name can close the script element that holds the data.
    data = files.json_text(runs).replace("<", "\\u003c")
    assets = package_files(__package__)
    page = (assets / "page.html").read_text(encoding="utf-8")
    scripts = (get_plotlyjs(), f"const runs = {data};", (assets / "charts.js").read_text(encoding="utf-8"))
    path = outputs[0] / "report.html"
    files.write_text(
        path, page.replace("<!-- scripts -->", "\n".join(f"<script>{script}</script>" for script in scripts))
    )
    return path
