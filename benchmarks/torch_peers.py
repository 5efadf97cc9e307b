"""harjax's networks and training epoch in PyTorch. Inputs are (batch, channel, time)."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from harjax.features.wrist import bands

CLASSES = 12


def trunk(channels: int, filters: tuple[int, ...]) -> nn.Sequential:
    layers: list[nn.Module] = []
    for index, (inputs, outputs) in enumerate(zip((channels, *filters), filters, strict=False)):
        pool = [nn.MaxPool1d(2)] if index < len(filters) - 1 else []
        layers += [nn.Conv1d(inputs, outputs, 5), nn.GroupNorm(4, outputs), *pool, nn.ReLU(True)]
    return nn.Sequential(*layers)


def cnn(length: int, channels: int, filters: tuple[int, ...]) -> nn.Module:
    first = nn.Linear((length - 28) // 4 * filters[-1], 128)
    head = [nn.Dropout(), first, nn.ReLU(True), nn.Dropout(), nn.Linear(128, CLASSES)]
    return nn.Sequential(trunk(channels, filters), nn.Flatten(), *head)


class ConvLSTM(nn.Module):
    def __init__(self, length: int, channels: int, filters: tuple[int, ...]) -> None:
        super().__init__()
        self.trunk = trunk(channels, filters).append(nn.Dropout())
        self.lstm, self.out = nn.LSTM(filters[-1], 128, 2), nn.Linear(128, CLASSES)

    def forward(self, x: Tensor) -> Tensor:
        return self.out(self.lstm(self.trunk(x).permute(2, 0, 1))[0][-1])


class Attention(nn.Module):
    def __init__(self, length: int, channels: int, filters: tuple[int, ...]) -> None:
        super().__init__()
        pairs = zip((1, *filters), filters, strict=False)
        layers = [each for pair in pairs for each in (nn.Conv2d(*pair, (1, 5)), nn.ReLU(True))]
        self.trunk = nn.Sequential(*layers, nn.Dropout()).to(memory_format=torch.channels_last)
        self.lstm, self.match = nn.LSTM(channels * filters[-1], 128), nn.Linear(128, 128)
        self.score, self.out = (
            nn.Sequential(nn.Dropout(), nn.Linear(128, 1)),
            nn.Linear(128, CLASSES),
        )

    def forward(self, x: Tensor) -> Tensor:
        steps = self.lstm(self.trunk(x[:, None]).permute(3, 0, 2, 1).flatten(2))[0]
        weights = self.score(torch.tanh(self.match(steps[:-1]) + steps[-1])).softmax(0)
        return self.out(steps[-1] + (weights * steps[:-1]).sum(0))


class MultiBranch(nn.Module):
    def __init__(self, length: int, channels: int, filters: tuple[int, ...]) -> None:
        super().__init__()

        def branch(width: int) -> nn.Module:
            layers: list[nn.Module] = []
            for index, pair in enumerate(zip((width, *filters), filters, strict=False)):
                layers += [nn.Conv1d(*pair, 5), *[nn.MaxPool1d(2)] * (index % 2), nn.ReLU(True)]
            return nn.Sequential(*layers, nn.Flatten())

        identity = np.eye(length, dtype=np.float32)
        self.filters = [
            torch.from_numpy(bands(identity, hz, 20)).flatten(1) for hz in ((3, 7), (2, 5))
        ]
        self.branches = nn.ModuleList(branch(width) for width in [channels] * 4 + [1] * 4)
        flat = 8 * branch(1)(torch.zeros(1, 1, length)).numel()
        self.head = nn.Sequential(
            nn.Linear(flat, 512), nn.ReLU(True), nn.Dropout(), nn.Linear(512, CLASSES)
        )

    def forward(self, x: Tensor) -> Tensor:
        inputs = []
        for series, matrix in zip((x, x.norm(dim=1, keepdim=True)), self.filters, strict=True):
            inputs += [series, *(series @ matrix).chunk(3, -1)]
        return self.head(
            torch.cat([f(each) for f, each in zip(self.branches, inputs, strict=True)], 1)
        )


class Samplewise(nn.Module):
    """It takes (time, batch, channel), which is PyTorch's own layout for LSTMs."""

    def __init__(self, length: int, channels: int, filters: tuple[int, ...]) -> None:
        super().__init__()
        self.lstm = nn.LSTM(channels, filters[0], len(filters), dropout=0.5)
        self.out = nn.Sequential(nn.Dropout(), nn.Linear(filters[0], CLASSES))

    def forward(self, x: Tensor) -> Tensor:
        return self.out(self.lstm(x)[0]).flatten(0, 1)


class Dense(nn.Module):
    def __init__(self, length: int, channels: int, filters: tuple[int, ...]) -> None:
        super().__init__()

        def block(inputs: int, outputs: int, taps: int, **shape: int) -> nn.Module:
            conv = nn.Conv1d(inputs, outputs, taps, bias=False, **shape)
            return nn.Sequential(conv, nn.BatchNorm1d(outputs), nn.ReLU(True))

        self.channels, self.levels = channels, nn.ModuleList()
        for inputs, width in zip((4 * channels, *filters), filters, strict=False):
            dilations = (1, 2, 4, 8) if width == filters[-1] else (1,)
            blocks = [block(width, width, 3, dilation=d, padding=d) for d in dilations]
            self.levels.append(
                nn.ModuleList([block(inputs, width, 6, stride=2, padding=2), *blocks])
            )
        self.out = nn.Sequential(nn.Dropout(0.1), nn.Linear(filters[-1], CLASSES))

    def forward(self, x: Tensor) -> Tensor:
        norms = x.unflatten(1, (-1, 3)).square().sum(2).sqrt()
        x, shown = torch.cat([x, norms], 1), torch.rand(len(x), 1, 1) >= 0.3
        parts = [x[:, : self.channels] * shown, norms]
        for lag, gain in ((1, 30), (12, 15)):
            change = gain * (x - nn.functional.pad(x, (lag, 0), "replicate")[..., :-lag])
            size = (1 + change * change).sqrt()
            parts.append(change * (size * size.sqrt()).rsqrt())
        x = torch.cat(parts, 1)
        for first, *blocks in self.levels:
            x = first(x)
            for block in blocks:
                x = x + block(x)
        return self.out(x.transpose(1, 2)).flatten(0, 1)


MODELS = {
    "dense": Dense,
    "cnn": cnn,
    "convlstm": ConvLSTM,
    "attention": Attention,
    "multibranch": MultiBranch,
    "lstm": Samplewise,
}


def parameters(model: nn.Module) -> int:
    """Without the LSTM's second bias, which is redundant and which harjax does not have."""
    return sum(each.numel() for name, each in model.named_parameters() if "bias_hh" not in name)


def forward_flops(model: nn.Module, x: Tensor) -> int:
    """Twice the multiplications of the layers, computed the direct way."""
    total = 0

    def count(layer: nn.Module, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        nonlocal total
        if isinstance(layer, nn.Conv1d | nn.Conv2d | nn.Linear):
            total += 2 * output.numel() * layer.weight[0].numel()
        elif isinstance(layer, nn.LSTM):
            weights = sum(each.numel() for each in layer.parameters() if each.ndim == 2)
            total += 2 * inputs[0][..., 0].numel() * weights

    hooks = [layer.register_forward_hook(count) for layer in model.modules()]
    model(x)
    for hook in hooks:
        hook.remove()
    return total


def stepper(model: nn.Module) -> Callable[[Tensor, Tensor], None]:
    optimiser = torch.optim.Adam(model.parameters(), fused=True)

    def step(x: Tensor, y: Tensor) -> None:
        optimiser.zero_grad()
        nn.functional.cross_entropy(model(x), y).backward()
        optimiser.step()

    return step


def epoch(
    model: nn.Module, train: tuple, val: tuple, length: int, size: int
) -> Callable[[], object]:
    """R-Frame, C-Drop and mix-up on whole batches, with windows gathered from one tensor."""
    from harjax.training.sampler import frames_of

    step = stepper(model)
    arrays = train.signal, train.label, *frames_of(train)[:3]
    signal, label, start, slack, last_start = (torch.from_numpy(np.array(each)) for each in arrays)
    windows, label = signal.unfold(0, length, 1), label.long()
    val_windows = torch.from_numpy(val.signal).unfold(0, length, 1)
    val_starts, steps = torch.from_numpy(val.labelled_start), -(-len(train.labelled_start) // size)
    beta = torch.distributions.Beta(0.8, 0.8)

    def run() -> Tensor:
        model.train()
        moved = start + torch.randint(length // 2 + 1, ()) % (slack + 1)
        moved = moved[moved <= last_start]
        moved = moved[label[moved] >= 0]
        for batch in moved[torch.randint(len(moved), (steps, size))]:
            x, y = windows[batch], nn.functional.one_hot(label[batch], CLASSES).float()
            x = x * (torch.rand(size, x.shape[1], 1) >= 0.2 * torch.rand(()))
            share, partner = beta.sample((size, 1)), torch.randperm(size)
            step(torch.lerp(x[partner], x, share[..., None]), torch.lerp(y[partner], y, share))
        model.eval()
        with torch.inference_mode():
            return torch.cat([model(val_windows[each]).argmax(1) for each in val_starts.split(256)])

    return run


def labeller(models: list[nn.Module], length: int) -> Callable[[np.ndarray], Tensor]:
    def run(signal: np.ndarray) -> Tensor:
        scaled = (torch.from_numpy(signal) - 0.1) / 0.9
        with torch.inference_mode():
            batches = (each.contiguous() for each in scaled.unfold(0, length, length).split(256))
            return torch.cat([sum(m(x).softmax(1) for m in models) / len(models) for x in batches])

    return run
