"""The manual stays true: its keys are the schema's, its links lead somewhere, and its snippets run."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

import parfem
from parfem.case.messages import section_in
from parfem.cli.examples import main_files
from scripts import gallery
from tests.support import EXAMPLES, REPOSITORY, launching

PAGES = sorted([*REPOSITORY.glob("*.md"), *REPOSITORY.glob("docs/**/*.md")])


def snippets(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (REPOSITORY / page).read_text(), re.S)


def schema_tables(section=parfem.Case, name=""):
    """The plain keys of each table of the schema."""
    fields = section.model_fields
    inner = {key: section_in(field.annotation) for key, field in fields.items()}
    tables = {name or "Top level": {field.alias or key: field for key, field in fields.items() if not inner[key]}}
    for key in filter(inner.get, inner):
        tables |= schema_tables(inner[key], f"{name}.{key}".lstrip("."))
    return tables


def test_the_case_file_page_has_every_key_with_its_default():
    documented = {}
    for heading, text in re.findall(
        r"^#+ (.*?)\n(.*?)(?=^#|\Z)", (REPOSITORY / "docs/reference/case-file.md").read_text(), re.S | re.M
    ):
        for keys, default in re.findall(r"^\| (`.*?) \|(.*?)\|", text, re.M):
            documented.setdefault(heading.strip("[]"), {}).update(
                dict.fromkeys(re.findall(r"`(\w+)`", keys), default.strip(" `"))
            )
    tables = schema_tables()
    assert {name: set(keys) for name, keys in documented.items()} == {name: set(keys) for name, keys in tables.items()}
    for name, fields in tables.items():
        for key, field in fields.items():
            text = documented[name][key]
            assert (text == "required") == field.is_required(), key
            if isinstance(field.default, bool | str):
                assert text == str(field.default).lower(), key
            elif isinstance(field.default, int | float):
                assert float(text.replace(",", "")) == field.default, key


def test_the_python_page_has_every_public_name():
    text = (REPOSITORY / "docs/reference/python.md").read_text()
    assert [name for name in parfem.__all__ if not re.search(rf"(`|parfem\.){name}\b", text)] == []
    documented = re.findall(r"^::: (.*)", (REPOSITORY / "docs/reference/python-names.md").read_text(), re.M)
    assert {f"{getattr(parfem, name).__module__}.{name}" for name in parfem.__all__} <= set(documented)


def test_the_warnings_page_has_every_code():
    source = "".join(path.read_text() for path in (REPOSITORY / "parfem").rglob("*.py"))
    codes, text = (
        set(re.findall(r'\bwarn\(\s*"([a-z-]+)",', source)),
        (REPOSITORY / "docs/reference/warnings.md").read_text(),
    )
    assert codes and [code for code in codes if f"`{code}`" not in text] == []


def test_the_code_names_pages_that_exist():
    paths = [
        path
        for end in ("py", "sh")
        for folder in ("parfem", "scripts", "benchmarks")
        for path in (REPOSITORY / folder).rglob(f"*.{end}")
    ]
    named = {page for path in paths for page in re.findall(r"docs/[\w/-]+\.md", path.read_text())}
    assert [page for page in named if not (REPOSITORY / page).exists()] == []


def test_the_gallery_has_every_example_with_a_sound_number():
    values = gallery.values_on_page()
    assert set(gallery.ENTRIES) == set(main_files()) and gallery.PAGE.read_text() == gallery.page(values)
    assert [name for name, entry in gallery.ENTRIES.items() if not entry.check.holds(float(values[name]))] == []


@pytest.mark.parametrize("value", [0.21, float("nan")])
def test_the_gallery_fails_on_a_number_that_is_off(monkeypatch, capsys, value):
    monkeypatch.setattr(gallery, "run", lambda name: (value, None))
    assert gallery.main(["l_shape"]) == 1 and "off: l_shape" in capsys.readouterr().err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(REPOSITORY)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    return tmp_path


@pytest.mark.verify
def test_python_snippets_run(checkout):
    done = launching.python("-c", "\n".join(snippets("docs/reference/python.md", "python")), ranks=2, cwd=checkout)
    assert done.returncode == 0 and done.stdout.count("converged") == 2, done.stderr


def shell(script, folder):
    environment = launching.ENVIRONMENT | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=environment, text=True, capture_output=True, timeout=400
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.verify
def test_the_readme_case_runs(checkout):
    (checkout / ".venv").symlink_to(Path(sys.executable).parents[1])
    (checkout / "case.toml").write_text(*snippets("README.md", "toml"))
    commands = re.findall(r"`([^`]*\.venv/bin/parfem [^`]*)`", (REPOSITORY / "README.md").read_text())
    assert "Converged" in shell("\n".join(commands), checkout)
    assert (checkout / "case-results/report.html").exists()
    assert summary_in(checkout / "case-results")["cycles"][-1]["peak"]["state"] == "converged"


def follow(tutorial, folder):
    """Do as a tutorial says, in one shell, and return what that prints.

    A `sh` block is run, and a `text` block must be in the output, apart from its numbers and spaces. Any other block
    is saved under the name that the words before it give. A command must succeed unless it says `# exits with N`.
    """
    script, quoted = ["exec 2>&1"], []
    page = (REPOSITORY / "docs/tutorials" / tutorial).read_text()
    for words, language, block in re.findall(r"(.*?)^```(\w+)\n(.*?)^```$", page, re.S | re.M):
        if language == "sh":
            script.append(re.sub(r"^(.*?) +# exits with (\d+)$", r"\1 && exit 1 || test $? = \2", block, flags=re.M))
        elif language == "text":
            quoted += block.splitlines()
        else:
            (name,) = re.findall(r"ave\s+this\s+as\s+`(.*?)`", words)
            script.append(f"cat > {name} << 'END'\n{block}END")
    (folder / "output.txt").write_text(output := shell("\n".join(script), folder))
    assert [line for line in quoted if wording(line) not in wording(output)] == [], output
    return output


def wording(text):
    return " ".join(re.sub(r"-?\d([\d.,]*\d)?(e[-+]\d+)?", "0", text).split())


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.verify
def test_the_stress_tutorial(tmp_path):
    assert follow("stress-from-cad.md", tmp_path).count("Converged") == 2
    peak = summary_in(tmp_path / "tutorial/peak")["cycles"][-1]["peak"]
    assert peak["state"] == "converged" and peak["value"] == pytest.approx(49.2, rel=0.03)
    assert all((tmp_path / "tutorial" / name).exists() for name in ("bracket.html", "peak/report.html", "stress.png"))


@pytest.mark.verify
def test_the_fracture_tutorial(tmp_path):
    follow("breaking-a-part.md", tmp_path)
    first, finer = (summary_in(tmp_path / "link" / name) for name in ("link-results", "finer"))
    assert first["peak_t"] == pytest.approx(10.56, rel=0.005) and finer["failure"]["state"] == "converged"
    assert 0 < first["peak_t"] - finer["failure"]["factor"] < first["failure"]["error"]
    assert first["warnings"] == finer["warnings"] == [] and 25 < first["cycles"][-1]["crack_area"] < 31
    assert all((tmp_path / "link" / name).exists() for name in ("link-results/report.html", "link.png"))


@pytest.mark.slurm
@pytest.mark.skipif("SLURM_CONF" not in os.environ, reason="use make test-slurm")
def test_the_cluster_tutorial(tmp_path):
    follow("cluster-run.md", tmp_path)
    summary = summary_in(tmp_path / "plate/results")
    assert summary["ranks"] == 2 and [cycle["step"] for cycle in summary["cycles"]] == list(range(1, 301))
    assert (tmp_path / "plate/results/report.html").exists()


@pytest.mark.verify
def test_the_sweep_tutorial(tmp_path):
    """A fillet that is small beside its step is a blunted corner of 270 degrees, whose stress grows as r^-0.456."""
    peaks = np.array(re.findall(r"r = \d: (\S+) \+- \S+ MPa, converged", follow("fillet-sweep.md", tmp_path)), float)
    slopes = np.diff(np.log2(peaks))
    assert len(peaks) == 4 and -0.456 < slopes[0] < slopes[1] < slopes[2] < 0 and slopes[0] < -0.35
    assert (tmp_path / "sweep.png").exists() and "von_mises" in meshio.read(tmp_path / "last.vtu").point_data


@pytest.mark.verify
def test_the_plasticity_tutorial(tmp_path):
    assert follow("yielding-part.md", tmp_path).count("Converged") == 2
    limit, proof = (summary_in(tmp_path / "eye" / f"{name}-results")["cycles"][-1] for name in ("pad_eye", "proof"))
    assert limit["failure"]["factor"] > 2 * limit["first_yield"]["factor"]
    assert proof["probes"]["crown"] > 0 > proof["probes"]["bore"]
    assert "Mechanism" in (tmp_path / "eye/pad_eye-results/report.html").read_text()


@pytest.mark.verify
def test_the_assembly_tutorial(tmp_path):
    assert follow("assemblies.md", tmp_path).count("Converged") == 2
    assert "Joint faces" in (tmp_path / "flange/bolted_flange-results/report.html").read_text()
    assert summary_in(tmp_path / "pinned_lug-results")["failure"]["factor"] == pytest.approx(0.826, abs=0.008)


@pytest.mark.verify
def test_the_design_check_tutorial(tmp_path):
    assert follow("design-check.md", tmp_path).count('Load case "test" governs') == 2
    assert summary_in(tmp_path / "limit")["failure"]["factor"] == pytest.approx(4.64, abs=0.12)
