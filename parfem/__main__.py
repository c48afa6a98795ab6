import sys

from parfem.cli.main import main

sys.exit(main())
