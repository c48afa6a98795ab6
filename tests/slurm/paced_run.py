"""The command line, which until the job's first restart idles after each step, so that it meets its time limit."""

import os
import sys
import time

from parfem.cli.main import main

# isort: split
from parfem.cli.display import Display

show = Display.show
if "SLURM_RESTART_COUNT" not in os.environ:
    Display.show = lambda display, record: (show(display, record), time.sleep(2))
sys.exit(main(sys.argv[1:]))
