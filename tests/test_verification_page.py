"""The verification page takes no row without a source, and a run of some tests keeps the others' rows."""

from types import SimpleNamespace

import pytest

from tests.support import sources
from tests.support.verification import PageWriter, compare


def report(test, *results, failed=False):
    """Of a test that has compared each of its (case, value) pairs with 2."""
    kept = []
    for case, value in results:
        compare(lambda *pair: kept.append(pair), "Bars", "Force", 2, value, rel=0.1, source=sources.EXACT, case=case)
    return SimpleNamespace(
        nodeid=test, keywords=["published"], when="call", failed=failed, skipped=False, user_properties=kept
    )


def page_after(folder, tests, *reports):
    writer = PageWriter(folder / "page.md", folder)
    for each in reports:
        writer.pytest_runtest_logreport(each)
    writer.write(tests)
    return writer.page.read_text() if writer.page.exists() else None


@pytest.mark.parametrize(
    ("ours", "keywords", "error"),
    [
        (2, {"rel": 0.1}, TypeError),
        (2, {"rel": 0.1, "source": "a handbook"}, TypeError),
        (2, {"source": sources.EXACT}, TypeError),
        ([2, 2.3], {"rel": 0.1, "source": sources.EXACT}, AssertionError),
        (float("nan"), {"within": (1, 3), "source": sources.EXACT}, AssertionError),
        ([], {"within": (1, 3), "source": sources.EXACT}, AssertionError),
    ],
)
def test_refused_comparisons(ours, keywords, error):
    with pytest.raises(error):
        compare(print, "Bars", "Force", 2, ours, **keywords)


def test_runs_of_some_tests_add_up(tmp_path):
    assert page_after(tmp_path, ["a", "b"], report("a", ("short", 1.9))) is None
    page = page_after(tmp_path, ["a", "b"], report("b", ("long", 2.1)))
    assert "| Force (short, long) | 2 | 1.9 to 2.1 | 10% | closed form | Exact solution |" in page
    assert "| closed form | 1 |" in page and sources.EXACT.citation in page
    assert "| 1.95 to 2.1 |" in page_after(tmp_path, ["a", "b"], report("a", ("short", 1.95)))
    assert "| Force (long) | 2 | 2.1 |" in page_after(tmp_path, ["b"])
    page = page_after(tmp_path, ["b"], report("b", ("long", 2.1), failed=True))
    assert "rows are missing:** `b`" in page and "Force" not in page
