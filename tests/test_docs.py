import os
import re
import subprocess
import sys
from pathlib import Path

import doc_examples
import pytest

import ipmtwin

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_EXAMPLES = [page for page in PAGES if any(doc_examples.examples(page.read_text("utf-8")))]


def run_page(page, folder):
    return subprocess.run(
        [sys.executable, doc_examples.__file__, page],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg", "PYTHONIOENCODING": "utf-8"},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, request):
    if "```r\n" in page.read_text("utf-8"):
        request.getfixturevalue("r")
    done = run_page(page, tmp_path)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr


@pytest.mark.parametrize(
    ("block", "passes"),
    [
        ("python\nassert open('a.csv').read() == 'x\\n' and kept == 1", True),
        ("python\nassert kept == 2", False),
        ("console\n$ ipmtwin --no-such-option", False),
        ("console\n$ ipmtwin --version\nError: this was meant to fail", False),
        ("sh\nipmtwin --no-such-option", True),
    ],
)
def test_a_broken_example_is_noticed(tmp_path, block, passes):
    page = tmp_path / "page.md"
    page.write_text(f"```csv\n# file: a.csv\nx\n```\n```python\nkept = 1\n```\n```{block}\n```\n", "utf-8")
    assert (run_page(page, tmp_path).returncode == 0) == passes


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_citation_file_has_this_version():
    assert f"\nversion: {ipmtwin.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_architecture_page_names_files_that_exist():
    named = re.findall(r"`(\w+/[\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text("utf-8"))
    missing = {name for name in named if not (ROOT / name).is_file()}
    assert missing == {"presets/NAME.py", "cli/peak.py"}  # those that the reader is to make
