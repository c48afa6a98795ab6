"""Runs benchmarks, all by default, and puts their tables between `<!-- measured: NAME -->` and `<!-- end -->`."""

import re
import subprocess
import sys

from benchmarks.measuring import ENVIRONMENT, HEADLINE, REPOSITORY

PLACE = r"(<!-- measured: ({}) -->\n).*?(<!-- end -->)"


def with_headlines_published(name, output):
    """The `output` without its headlines, which replace the README's rows that end with the benchmark's name."""
    readme, tag, lines = REPOSITORY / "README.md", f" <!-- {name} --> |\n", output.splitlines()
    rows = "".join(line.removeprefix(HEADLINE) + tag for line in lines if line.startswith(HEADLINE))
    readme.write_text(re.sub(f"(?m)(^.*{re.escape(tag)})+", lambda _: rows, readme.read_text()))
    return "\n".join(line for line in lines if not line.startswith(HEADLINE))


def main():
    pages = {
        name: page
        for page in sorted((REPOSITORY / "docs").rglob("*.md"))
        for _, name, _ in re.findall(PLACE.format(r"\w+"), page.read_text(), re.S)
    }
    for name in sys.argv[1:] or pages:
        if name not in pages:
            sys.exit(f"there is no benchmark {name}; choose from {', '.join(pages)}")
        print(f"Running {name}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        tables = subprocess.run(
            command, stdout=subprocess.PIPE, text=True, check=True, cwd=REPOSITORY, env=ENVIRONMENT
        ).stdout
        print(tables, flush=True)
        tables = with_headlines_published(name, tables)
        start, _, rest = pages[name].read_text().partition(marker := f"<!-- measured: {name} -->\n")
        pages[name].write_text(f"{start}{marker}{tables.strip()}\n{rest[rest.index('<!-- end -->') :]}")


if __name__ == "__main__":
    main()
