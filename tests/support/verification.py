"""Comparisons with references, and the page that lists them.

A test's rows travel in its report, so they reach the page from xdist's workers too. They are stored by test between
runs, so that running some tests renews only their rows.
"""

import json
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from tests.support import launching
from tests.support.sources import SOURCES, Kind

INTRODUCTION = """# Verification

Each row is a test: it fails if parfem's value leaves the limit under "Held to". `make verify` runs them all and writes
this page. The patch tests, invariants and most rates of convergence are in `make test`, and are not listed.

Not all rows are equally good evidence, so each has a kind, and one of the [sources](#sources).
"""
NOTES = """Where a constant was fitted, rows that start with "Unfitted" try it on a case that took no part in the fit.
The concrete panel and beam match their laboratory tests only with fitted materials, so they do not count as
experiments.

A row covers the cases in its brackets, often on several numbers of ranks, and "a to b" spans their results. Effectivity
is the estimated error over the true one. P1 to P4, E1 to E3 and AD1 to AD5 are ElSheikh's problems.
"""
ROW = "verification row"


def compare(record, topic, quantity, reference, ours, *, source, rel=None, within=None, case=""):
    """Assert that `ours` is near `reference`, by the share `rel`, or else `within` a (low, high) band.

    Values may be lists. With a band, the `reference` may be any text. The `source` is one of tests/support/sources.py.
    Comparisons that differ only in `case` and in `ours` share a row of the page.
    """
    if source not in SOURCES.values() or (rel is None) == (within is None):
        raise TypeError("a comparison needs a source from tests/support/sources.py, and either rel or within")
    values = np.asarray(ours, float)
    assert values.size, f"{quantity}: nothing to compare"
    if rel is not None:
        assert np.all(abs(values - reference) <= rel * np.abs(reference)), f"{quantity}: {ours} is not {reference}"
        limit = f"{100 * rel:.2g}%" if rel >= 1e-4 else f"{rel:.0e}"
    else:
        assert np.all((within[0] <= values) & (values <= within[1])), f"{quantity}: {ours} is not within {within}"
        limit = f"{within[0]:g} to {within[1]:g}" if within[0] else f"at most {within[1]:g}"
    digits = 3 if rel is None else max(4, 2 - int(np.log10(rel)))
    expected = [reference] if isinstance(reference, str) else [f"{value:.{digits}g}" for value in np.ravel(reference)]
    row = {"topic": topic, "quantity": quantity, "reference": expected, "limit": limit, "source": source.name}
    record(ROW, row | {"case": str(case), "ours": values.ravel().tolist(), "digits": digits + (rel is None)})


def page_of(rows, failed=()):
    """The page's text, given the rows in their order and the names of tests that failed."""
    merged = defaultdict(list)
    for row in rows:
        merged[row["topic"], row["quantity"], ", ".join(row["reference"]), row["limit"], row["source"]].append(row)
    tables, counts = defaultdict(list), Counter()
    for (topic, quantity, reference, limit, name), alike in merged.items():
        cases, kind = ", ".join(dict.fromkeys(row["case"] for row in alike if row["case"])), SOURCES[name].kind
        counts[kind] += 1
        tables[topic].append(
            (f"{quantity} ({cases})" if cases else quantity, reference, _spans(alike), limit, kind.label, name)
        )
    kinds = [(kind.label, counts[kind], kind.meaning) for kind in Kind]
    parts = [INTRODUCTION, _table(("Kind", "Rows", "The reference"), kinds), NOTES]
    if failed:
        parts.append(f"**These tests failed, and their rows are missing:** {', '.join(f'`{t}`' for t in failed)}.\n")
    for topic in sorted(tables):
        heads = ("Quantity", "Reference", "parfem", "Held to", "Kind", "Source")
        parts += [f"## {topic}\n", _table(heads, tables[topic])]
    used = {row["source"] for row in rows}
    sources = [(name, source.kind.label, source.citation) for name, source in SOURCES.items() if name in used]
    return "\n".join([*parts, "## Sources\n", _table(("Source", "Kind", "What it is"), sources)])


def _spans(rows):
    """The least and largest result, for each value of the reference."""
    values = np.concatenate([np.reshape(row["ours"], (-1, len(row["reference"]))) for row in rows])
    ends = zip(values.min(axis=0), values.max(axis=0))
    return ", ".join(" to ".join(dict.fromkeys(f"{end:.{rows[0]['digits']}g}" for end in pair)) for pair in ends)


def _table(heads, rows):
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [heads, ["---"] * len(heads), *rows])


class PageWriter:
    """A pytest plugin. Its store holds the rows of each test's last run, or None if that failed."""

    def __init__(self, page, root):
        self.page, self.root, self.store = Path(page), root, root / "build" / "verification.json"
        self.rows = json.loads(self.store.read_text()) if self.store.exists() else {}

    def pytest_runtest_logreport(self, report):
        if "published" not in report.keywords:
            return
        if report.failed:
            self.rows[report.nodeid] = None
        elif report.skipped:
            self.rows.setdefault(report.nodeid, [])
        elif report.when == "call":
            self.rows[report.nodeid] = [row for name, row in report.user_properties if name == ROW]
        self._save()

    def pytest_terminal_summary(self, terminalreporter):
        """The page needs all the tests that compare, whichever of them this run has chosen."""
        options = {"cwd": self.root, "env": {"PYTEST_ADDOPTS": ""}}  # which could change how tests are listed
        listing = launching.python("-m", "pytest", "--collect-only", "-q", "-m", "published", **options)
        tests = [line for line in listing.stdout.splitlines() if line.startswith("tests/") and "::" in line]
        unlisted = f"{self.page} is unchanged, as `pytest --collect-only` fails"
        terminalreporter.write_line(unlisted if listing.returncode or not tests else self.write(tests))

    def write(self, tests):
        """Write the page of these tests, unless that would lose the rows of some. Says what was done."""
        self.rows = {test: self.rows[test] for test in tests if test in self.rows and self._is_current(test)}
        self._save()
        if missing := [test for test in tests if test not in self.rows]:
            return "\n  ".join([f"{self.page} is unchanged, as {len(missing)} tests have yet to run:", *missing[:20]])
        failed = [test for test in tests if self.rows[test] is None]
        self.page.write_text(page_of([row for test in tests for row in self.rows[test] or []], failed))
        return f"wrote {self.page}"

    def _is_current(self, test):
        return all(row["source"] in SOURCES for row in self.rows[test] or [])

    def _save(self):
        self.store.parent.mkdir(exist_ok=True)
        partial = self.store.with_suffix(".part")
        partial.write_text(json.dumps(self.rows))
        partial.replace(self.store)
