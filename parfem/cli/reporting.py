"""The command `report`."""

from argparse import Namespace

from parfem.report.page import write_report


def report(options: Namespace) -> None:
    print(f"Wrote {write_report(options.folder)}")
