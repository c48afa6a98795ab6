"""Runs benchmarks, all by default, and puts their tables between `<!-- measured: NAME -->` and `<!-- end -->`."""

import re
import subprocess
import sys

from benchmarks.measuring import ENVIRONMENT, REPOSITORY

PLACE = r"(<!-- measured: ({}) -->\n).*?(<!-- end -->)"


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
        start, _, rest = pages[name].read_text().partition(marker := f"<!-- measured: {name} -->\n")
        pages[name].write_text(f"{start}{marker}{tables.strip()}\n{rest[rest.index('<!-- end -->') :]}")


if __name__ == "__main__":
    main()
