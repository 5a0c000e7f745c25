"""The manual runs, its links lead somewhere, and what is generated is current."""

import os
import re
import sys

import pyarrow.parquet as pq
import pytest
from examples import write_examples
from helpers import BIN, CASES, ROOT, process
from reference_pages import write_pages

import cobre_py
from cobre_py.case.schemas import export_schemas

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SRUN = 'srun() { mpiexec -n 2 "$@"; }; SLURM_CPUS_PER_TASK=1\n'


def runnable(page):
    """Blocks marked `shell` install software or need a deck, and are the only commands left out."""
    return [(kind, code) for kind, code in BLOCK.findall(PAGES[page].read_text("utf-8")) if kind in ("sh", "python")]


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)])
def test_commands_and_snippets_run(page, tmp_path):
    for kind, code in runnable(page):
        words = ["sh", "-ec", SRUN + code] if kind == "sh" else [sys.executable, "-c", code]
        done = process(words, {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}, cwd=tmp_path)
        assert done.returncode == 0, code + done.stderr


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text("utf-8")):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_page_and_public_name_is_listed():
    assert all(f"(docs/{page})" in PAGES["README.md"].read_text("utf-8") for page in PAGES if page != "README.md")
    assert all(f"`{name}" in PAGES["python.md"].read_text("utf-8") for name in cobre_py.__all__)


def contents(folder):
    """Parquet files by their tables, since their bytes hold the writer's version."""
    paths = [path for path in folder.rglob("*") if path.is_file() and "output" not in path.relative_to(folder).parts]
    return {
        path.relative_to(folder): pq.read_table(path).to_pydict() if path.suffix == ".parquet" else path.read_bytes()
        for path in paths
    }


@pytest.mark.parametrize(
    ("write", "folder"), [(export_schemas, ROOT / "schemas"), (write_examples, CASES), (write_pages, ROOT / "docs")]
)
def test_generated_files_are_current(write, folder, tmp_path):
    write(tmp_path)
    fresh, kept = contents(tmp_path), contents(folder)
    names = fresh if folder.name == "docs" else fresh | kept
    assert fresh
    assert [name for name in names if fresh.get(name) != kept.get(name)] == [], "run `make generate`"
