"""harjax beside its peers: python benchmarks/speed.py [RACE...]

With no race named, all run and their table goes into docs/speed.md. It needs torch==2.13.0, a C++
compiler, Linux, and hapt.zip in the folder HARJAX_DATA. Each tool has a process of its own, so
that its memory can be told apart, and they take turns, so that noise slows all alike.
"""

import argparse
import multiprocessing
import re
import resource
import time
from importlib.metadata import version
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import processor, ratio
from workloads import RACES

PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
HEADER = (
    "| work | best peer | peer, s | harjax, s | speed-up (quartiles) "
    "| compiling, s | peak, MB | GFLOP/s | of matrix product |\n" + "|---" * 9 + "|"
)


class Result(NamedTuple):
    seconds: np.ndarray
    compile_s: float
    peak_mb: float
    flops: float
    parameters: int


def serve(race: str, tool: str, pipe: Connection) -> None:
    work = RACES[race].setup(tool)

    def timed(call: object) -> float:
        start = time.perf_counter()
        call()
        return time.perf_counter() - start

    first_s, second_s = (timed(work.warm or work.run) for _ in range(2))
    pipe.send(None)
    while pipe.recv():
        pipe.send(timed(work.run))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    pipe.send((max(first_s - second_s, 0), peak_mb, work.flops, work.parameters))


def run(race: str, tools: list[str]) -> dict[str, Result]:
    context, pipes = multiprocessing.get_context("spawn"), {}
    for tool in tools:
        pipes[tool], theirs = context.Pipe()
        context.Process(target=serve, args=(race, tool, theirs)).start()
        theirs.close()
        pipes[tool].recv()

    def ask(tool: str, more: bool) -> object:
        time.sleep(0.2)  # The last tool's threads spin for a while before they sleep.
        pipes[tool].send(more)
        return pipes[tool].recv()

    rounds = np.array([[ask(tool, True) for tool in tools] for _ in range(RACES[race].rounds)])
    results = {
        tool: Result(own, *ask(tool, False)) for tool, own in zip(tools, rounds.T, strict=True)
    }
    assert len({each.parameters for each in results.values()}) == 1, "the networks differ"
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("races", nargs="*", metavar="RACE", help=", ".join(RACES))
    parser.add_argument("--eager", action="store_true", help="leave out torch.compile")
    arguments = parser.parse_args()
    lines = [f"{processor()}; JAX {version('jax')}, PyTorch {version('torch')}.\n", HEADER]
    print(*lines, sep="\n")
    best_gflops = np.nan
    for name in arguments.races or RACES:
        race = RACES[name]
        results = run(name, [t for t in race.tools if t != "torch.compile" or not arguments.eager])
        ours = results.pop(race.tools[0])
        peer, theirs = min(results.items(), key=lambda pair: np.median(pair[1].seconds))
        our_s, their_s = np.median(ours.seconds) / race.scale, np.median(theirs.seconds)
        gflops = theirs.flops / np.array([our_s, their_s]) / 1e9
        best_gflops = gflops.max() if name == "matmul" else best_gflops
        cells = [
            *(race.title, peer, f"{their_s:.2f}", f"{our_s:.2f}"),
            ratio(theirs.seconds, ours.seconds / race.scale),
            f"{ours.compile_s:.1f} ({theirs.compile_s:.1f})",
            f"{ours.peak_mb:.0f} ({theirs.peak_mb:.0f})",
            "{:.0f} ({:.0f})".format(*gflops) if theirs.flops else "not counted",
            "{:.0%} ({:.0%})".format(*gflops / best_gflops) if theirs.flops else "not counted",
        ]
        lines.append("| " + " | ".join(cells) + " |")
        print(lines[-1], flush=True)
    if not arguments.races and not arguments.eager:
        between = r"(?s)(?<=<!-- speed.py -->\n).*?(?=<!-- end -->)"
        PAGE.write_text(re.sub(between, "\n".join(lines) + "\n", PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
