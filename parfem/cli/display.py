"""Progress: a live table on a terminal, and plain lines in a log."""

import os
import sys
from pathlib import Path
from typing import Any, Self

from numba.core import event

from parfem.io.files import heard_or_not
from parfem.study.folder import Folder
from parfem.verdict.formatting import Record, run_readings, solution_norm, verdict

_WIDTHS = {"cells": 11, "unknowns": 11, "energy": 13}


class _CompileNotice(event.Listener):
    """Explains, once, why a first run is slow."""

    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            _say("Compiling kernels; later runs will reuse them.")

    def on_end(self, _: object) -> None:
        pass


class Display:
    """Use it in a `with` block."""

    def __init__(self, silent: bool) -> None:
        self.silent = silent
        self._rows: list[dict[str, str]] = []
        self._live: Any = None
        self._notice = _CompileNotice()

    def __enter__(self) -> Self:
        if not self.silent:
            event.register("numba:compile", self._notice)
            if _on_terminal():
                from rich.live import Live

                self._live = Live(auto_refresh=False)
                self._live.start()
                self._live.console.show_cursor()  # a job that is killed could not bring it back
        return self

    def __exit__(self, *_: object) -> None:
        if self._live is not None:
            with heard_or_not(sys.stdout):
                self._live.update(self._table(self._rows))
                self._live.stop()
        if not self.silent:
            event.unregister("numba:compile", self._notice)

    def show(self, record: Record) -> None:
        if self.silent:
            return
        row = _columns(record)
        new_columns = not self._rows or row.keys() != self._rows[-1].keys()
        self._rows.append(row)
        if self._live is not None:
            with heard_or_not(sys.stdout):
                self._live.update(self._table(self._rows[-max(self._live.console.height - 6, 1) :]), refresh=True)
            return
        for line in [{name: name for name in row}] * new_columns + [row]:
            _say(" ".join(text.rjust(max(_WIDTHS.get(name, 8), len(name))) for name, text in line.items()))

    @staticmethod
    def _table(rows: list[dict[str, str]]) -> Any:
        from rich import box
        from rich.table import Column, Table

        if not rows:
            return ""
        names = dict.fromkeys(name for row in rows for name in row)
        table = Table(*(Column(name, justify="right") for name in names), box=box.SIMPLE_HEAD, padding=0)
        for row in rows:
            table.add_row(*(row.get(name, "-") for name in names))
        return table

    def conclude(self, summary: dict[str, Any], output: Path) -> None:
        if self.silent:
            return
        for label, value in run_readings(summary):
            _say(f"{label}: {value}")
        if "note" in summary:
            _say(summary["note"])
        advice = f" Continue with: {Folder(output).resume_command}" if summary["status"] == "stopped" else ""
        _say(f"{verdict(summary)}{advice}\nResults are in {output}")


def _columns(record: Record) -> dict[str, str]:
    def relative(value: float | None, reference: float) -> str:
        return "-" if value is None or not reference else f"{100 * value / reference:.3g}%"

    norm = solution_norm(record)
    columns = {"step": str(record["step"]), "t": f"{record['t']:.4g}"} if record["t"] != 1 or record["step"] > 1 else {}
    columns |= {"cells": f"{record['cells']:,}", "unknowns": f"{record['dofs']:,}", "energy": f"{record['energy']:.7g}"}
    columns["estimate"] = relative(record.get("confirmed_estimate", record["estimate"]), abs(record.get("goal", norm)))
    for key in ("lower_bound", "upper_bound", "error"):
        if record[key] is not None:
            columns[key.removesuffix("_bound")] = relative(record[key], norm)
    if "load_factor" in record:
        columns = {"factor": f"{record['load_factor']:.5g}"} | {
            key: columns[key] for key in ("cells", "unknowns", "estimate")
        }
    if "length" in record and "goal" in record:
        columns = {"length": f"{record['length']:.3g}"} | columns
    if "max_damage" in record:
        columns["damage"] = f"{record['max_damage']:.4f}"
    return columns | {"iterations": str(record["iterations"]), "seconds": f"{sum(record['seconds'].values()):.2f}"}


def _on_terminal() -> bool:
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    # Open MPI gives every rank a pseudo-terminal, so it is the launcher's own output that tells.
    launcher_output = f"/proc/{os.getppid()}/fd/1"
    return "OMPI_COMM_WORLD_SIZE" not in os.environ or os.path.realpath(launcher_output).startswith(
        ("/dev/pts", "/dev/tty")
    )


def _say(line: str) -> None:
    with heard_or_not(sys.stdout):
        print(line, flush=True)
