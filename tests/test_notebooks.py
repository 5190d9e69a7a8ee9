import ast
import re
from pathlib import Path

import pytest

import ipmtwin

nbformat = pytest.importorskip("nbformat")
NOTEBOOKS = sorted(Path(__file__).resolve().parent.parent.glob("notebooks/*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def verdicts(notebook):
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    texts = [output.get("text") or output.get("data", {}).get("text/plain", "") for output in outputs]
    return re.findall(r"(?m)^(?:Verdict: )?(agree|differ|inconclusive)\b", "\n".join(texts))


def test_there_are_seven_lessons():
    assert [path.name[0] for path in NOTEBOOKS] == list("1234567")


@each_notebook
def test_a_notebook_reads_well_unrun(path):
    notebook = nbformat.read(path, as_version=4)
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    assert not [
        output for output in outputs if output.output_type == "error" or output.get("name") == "stderr"
    ]
    assert path.stat().st_size < 250_000
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert "## Exercises" in prose and "### Solution 2" in prose
    for link in re.findall(r"\]\((?!https?:)([^)#\s]+)", prose):
        assert (path.parent / link).exists(), link


@each_notebook
def test_a_notebook_uses_only_public_names(path):
    code = "\n".join(cell.source for cell in code_cells(nbformat.read(path, as_version=4)))
    names = set(re.findall(r"\bipmtwin\.(\w+)", code))
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module == "ipmtwin":
            names |= {alias.name for alias in node.names}
    assert names and names <= set(ipmtwin.__all__)


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_and_gives_the_verdicts_that_its_story_tells(path, tmp_path):
    pytest.importorskip("nbclient")
    from notebook_runs import execute

    notebook = nbformat.read(path, as_version=4)
    told = verdicts(notebook)
    execute(notebook, tmp_path)
    assert verdicts(notebook) == told
