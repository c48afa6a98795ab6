"""A run whose estimator raises an error on some ranks only: failing_run.py cli|script ERROR RANKS CASE"""

import sys

import parfem
from parfem.cli.main import main
from parfem.estimators import zz
from parfem.parallel import arrival

way, kind, ranks, case = sys.argv[1:]
arrival.PATIENCE_SECONDS = 1


def estimator(solution):
    if str(solution.space.comm.rank) in ranks:
        raise {"input": parfem.InputError, "numerical": parfem.NumericalError, "bug": KeyError}[kind]("planted " + kind)
    return solution.space.comm.allreduce(0)


zz.zz = estimator
sys.exit(main(["run", case])) if way == "cli" else parfem.run(case)
