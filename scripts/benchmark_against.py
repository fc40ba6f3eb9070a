"""This checkout against another, such as a release's, taking turns so that both meet the same machine.

git worktree add ../released dbc8386
python scripts/benchmark_against.py ../released [solve] [simulate] [command] [report] [sweep] [program]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

from timing import row

SERVER = """
import sys, time, subprocess, numpy as np, kargar_model as km
rng, baseline = np.random.default_rng(0), km.solve(km.Params())
baseline.save("baseline.h5")
open("baseline.toml", "w").write(km.Params().to_toml())
def run(entry, *arguments):
    code = f"from kargar_model.cli import {entry}; {entry}()"
    subprocess.run([sys.executable, "-c", code, *arguments, "--force"], check=True, capture_output=True)
def compile_the_program():
    import jax
    from kargar_model.model.economy import economy_of
    from kargar_model.solving.solver import find_outcome
    from solvers.batches import anchor, program
    candidate = anchor.Candidate(economy_of(baseline.params), find_outcome(baseline.params), baseline.params)
    guide = program.guide_of(candidate.anchor(candidate.rungs_needed()), 1e-5)
    with jax.enable_x64(True):
        rows = np.tile(candidate.model.parameters, (16, 1))
        jax.jit(lambda *each: program.finish_batch(candidate.model, *each)).lower(guide, rows).compile()
for line in sys.stdin:
    start = time.perf_counter()
    eval(line)
    print(time.perf_counter() - start, flush=True)
"""
GRID = "dict(kappa=np.linspace(0.013, 0.018, 12), mu_D=np.linspace(0.02, 0.024, 12), psi_C=np.linspace(1.3, 1.7, 14))"
WORK = {  # What is run, and how many times.
    "solve": ("km.solve(km.Params(gamma_A=rng.uniform(2.45, 2.55)))", 200),
    "simulate": ("km.simulate(baseline)", 15),
    "command": ("run('solve_main', '--params', 'baseline.toml', '--out', 'again.h5')", 40),
    "report": ("run('main', 'report', 'baseline.h5', '--export', 'paper')", 3),
    "sweep": (f"km.sweep(km.Params(), {GRID}, out=f'{{rng.integers(2**60)}}.h5')", 1),
    "program": ("compile_the_program()", 1),
}


def server_in(checkout: Path, folder: str) -> tuple[subprocess.Popen[str], Callable[[str], float]]:
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    pipe = subprocess.PIPE
    process = subprocess.Popen(
        [sys.executable, "-c", SERVER], cwd=folder, env=environment, text=True, stdin=pipe, stdout=pipe
    )

    def seconds(code: str) -> float:
        assert process.stdout is not None
        print(code, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    return process, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("parts", nargs="*", help="by default, all")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        (our_process, ours), (their_process, theirs) = (
            server_in(Path(__file__).parents[1], first),
            server_in(chosen.other, second),
        )
        with our_process, their_process:
            for name in chosen.parts or WORK:
                code, repeats = WORK[name]
                if name != "program":  # Whatever needs compiling is compiled.
                    ours(code), theirs(code)
                pairs = [(ours(code), theirs(code)) for _ in range(repeats)]
                share = median(new / old for new, old in pairs)
                row(name, median(new for new, _ in pairs), versus=f"{share:.2f} of the other's time")


if __name__ == "__main__":
    main()
