import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import benchmarks.peers.__main__
from benchmarks.peers import samplers, solvers, systems, timing

problem = systems.problem_named("sir")
ours = timing.Reference.solved_by(solvers.bayescov(problem, "auto"), problem)
build, modes = solvers.SOLVERS["scipy"]
print(ours.error(*build(problem, modes[0])(problem.values, 1e-10, ours.weigh())), samplers.Posterior(problem).size)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark of the peers needs Linux")
def test_the_benchmarks_problem_is_the_one_that_scipy_solves():
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=Path(__file__).parent.parent, text=True)
    error, parameters = printed.split()
    assert float(error) < 1e-6
    assert parameters == "3"
