"""One CNN training step in harjax and in PyTorch: python benchmarks/train_step.py

Both run the same network in float32, with dropout and Adam. Needs `pip install torch==2.13.0`.
"""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import torch
from timing import processor, race, ratio
from torch import nn

from harjax.boosters import Batch
from harjax.models.cnn import CNNConfig
from harjax.training.members import select
from harjax.training.step import Restraint
from harjax.training.windowed import Network, initial_states, train_step

CLASSES = 12
# (batch, time, channel), filters, steps in a round
SHAPES = [((64, 128, 9), (64, 128, 256), 20), ((256, 168, 52), (256, 256, 256), 2)]


def harjax_steps(
    x: np.ndarray, y: np.ndarray, filters: tuple[int, ...], steps: int
) -> tuple[Callable[[], None], int]:
    model = CNNConfig(filters=filters)
    network = Network(model.build(CLASSES), x.shape[1], model.width(x.shape[2]))
    state = select(initial_states(network, x.shape[2], jax.random.key(0)[None]), 0)
    batch = jax.device_put(Batch(x, np.eye(CLASSES, dtype=np.float32)[y], np.ones(len(x), bool)))
    step = jax.jit(partial(train_step, network, restraint=Restraint()), donate_argnums=0)
    keys = list(jax.random.split(jax.random.key(1), steps))

    def run() -> None:
        nonlocal state
        for key in keys:
            state, _ = step(state, key, batch, 1e-3)
        jax.block_until_ready(state)

    return run, sum(leaf.size for leaf in jax.tree.leaves(state.variables))


def torch_steps(
    x: np.ndarray, y: np.ndarray, filters: tuple[int, ...], steps: int
) -> tuple[Callable[[], None], int]:
    layers: list[nn.Module] = []
    for index, (inputs, outputs) in enumerate(zip((x.shape[2], *filters), filters, strict=False)):
        pool = [nn.MaxPool1d(2)] if index < 2 else []
        layers += [nn.Conv1d(inputs, outputs, 5), nn.GroupNorm(4, outputs), *pool, nn.ReLU(True)]
    flat = (x.shape[1] - 28) // 4 * filters[-1]
    head = [
        nn.Dropout(),
        nn.Linear(flat, 128),
        nn.ReLU(True),
        nn.Dropout(),
        nn.Linear(128, CLASSES),
    ]
    model = nn.Sequential(*layers, nn.Flatten(), *head)
    optimiser = torch.optim.Adam(model.parameters(), fused=True)
    inputs, targets = torch.from_numpy(x.swapaxes(1, 2).copy()), torch.from_numpy(y)

    def run() -> None:
        for _ in range(steps):
            optimiser.zero_grad()
            nn.functional.cross_entropy(model(inputs), targets).backward()
            optimiser.step()

    return run, sum(each.numel() for each in model.parameters())


def main() -> None:
    print(f"{processor()}; JAX {jax.__version__}, PyTorch {torch.__version__}\n")
    print(
        "| batch | filters | PyTorch, ms | harjax, ms | speed-up (quartiles) |\n" + "|---" * 5 + "|"
    )
    random = np.random.default_rng(0)
    for shape, filters, steps in SHAPES:
        work = random.normal(size=shape).astype(np.float32), random.integers(CLASSES, size=shape[0])
        ours, our_size = harjax_steps(*work, filters, steps)
        theirs, their_size = torch_steps(*work, filters, steps)
        assert our_size == their_size, "the two networks differ"
        seconds = race({"torch": theirs, "harjax": ours}, rounds=11)
        medians = " | ".join(f"{1e3 * np.median(each) / steps:.1f}" for each in seconds.values())
        print(f"| {shape} | {filters} | {medians} | {ratio(*seconds.values())} |", flush=True)


if __name__ == "__main__":
    main()
