"""The training loop. Each step's examples follow from the seed and the step, so a run resumes exactly."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from training.network import UNet

# From a seed: the inputs for one or two views of the same examples, and their target.
Batches = Callable[[tuple[int, ...]], tuple[list[dict[str, np.ndarray]], np.ndarray]]

RATE, _WARM_STEPS, _COOLING_SHARE = 2.5e-3, 40, 0.6
_SAVE_EVERY, _AVERAGING = 100, 0.995
_BLOCK = 8
_VOXELS_AGREE, _VOLUMES_AGREE = 0.5, 8.0  # the weights of a pair's disagreement, beside the cross-entropy


class Muon(torch.optim.Optimizer):
    """Momentum whose update is made orthogonal (Jordan 2024). torch's own takes no convolution kernels."""

    def __init__(self, weights: Iterable[nn.Parameter]) -> None:
        super().__init__(weights, {"lr": RATE})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            momentum.lerp_(weight.grad, 0.07)
            update = weight.grad.lerp(momentum, 0.93).reshape(len(weight), -1)
            update = update / (update.norm() + 1e-12)
            for _ in range(5):
                square = update @ update.T
                update = 3.4445 * update + (2.0315 * square @ square - 4.775 * square) @ update
            weight.mul_(1 - 0.05 * group["lr"])
            weight.sub_(update.view_as(weight), alpha=0.2 * group["lr"] * max(update.shape) ** 0.5)


def fit(
    network: UNet, batches: Batches, checkpoint: Path, *, steps: int, until: int, rate: float, seed: int
) -> None:
    """Train up to the step `until` of a run of `steps`, from the checkpoint if there is one."""
    kernels = [each for each in network.parameters() if each.dim() == 5 and each.shape[-1] > 1]
    others = [each for each in network.parameters() if all(each is not kernel for kernel in kernels)]
    optimisers = [Muon(kernels), torch.optim.AdamW(others, betas=(0.9, 0.99), weight_decay=0.01)]
    averaged = AveragedModel(network, multi_avg_fn=get_ema_multi_avg_fn(_AVERAGING))
    parts = {"network": network, "averaged": averaged, "muon": optimisers[0], "adam": optimisers[1]}
    first, losses, started = 0, [], time.monotonic()
    bfloat16 = torch.cpu._is_avx512_bf16_supported()  # without those instructions it is the slower
    if checkpoint.exists():
        saved = torch.load(checkpoint, weights_only=True)
        first = saved["step"]
        for name, part in parts.items():
            part.load_state_dict(saved[name])
    for step in range(first + 1, min(steps, until) + 1):
        views, targets = batches((seed, step))
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            logits = [network(**{name: _tensor(each) for name, each in view.items()}) for view in views]
        # With the parts last, as they lie in memory.
        logs = [each.permute(0, 2, 3, 4, 1).float().log_softmax(-1) for each in logits]
        shares = _tensor(targets).permute(0, 2, 3, 4, 1)
        errors = [_cross_entropy(each, shares) for each in logs]
        error, discord = torch.stack(errors).mean(), _disagreement(logs, errors)
        loss = error + discord
        network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True)
        for optimiser in optimisers:
            share = min(step / _WARM_STEPS, 1, 0.02 + (1 - step / steps) / _COOLING_SHARE)
            optimiser.param_groups[0]["lr"] = rate * share
            optimiser.step()
        averaged.update_parameters(network)
        losses.append((error.item(), discord.item()))
        if step % _SAVE_EVERY == 0 or step == min(steps, until):
            draft = checkpoint.with_suffix(".draft")
            state = {name: part.state_dict() for name, part in parts.items()}
            torch.save({"step": step, **state}, draft)
            draft.replace(checkpoint)
            means = "error {:.4f}, disagreement {:.4f}".format(*np.mean(losses, axis=0))
            print(f"step {step}: {means}, {time.monotonic() - started:.0f} s", flush=True)
            losses.clear()


def load_averaged(network: UNet, checkpoint: Path) -> int:
    """Give the network the running mean of its weights, and return how many steps it has had."""
    saved = torch.load(checkpoint, weights_only=True)
    network.load_state_dict({name: saved["averaged"][f"module.{name}"] for name in network.state_dict()})
    return int(saved["step"])


def _cross_entropy(logs: Tensor, shares: Tensor) -> Tensor:
    """Of each example, against partial volumes, so that probabilities sum to volumes."""
    sums = [one.flatten() @ other.flatten() for one, other in zip(logs, shares, strict=True)]
    return torch.stack(sums) / -shares[0, ..., 0].numel()


def _disagreement(logs: list[Tensor], errors: list[Tensor]) -> Tensor:
    """Between two views of one anatomy. Volumes count most, since voxels could agree by being blunt.

    Only the worse view learns from it. Otherwise a clear image would be drawn like a faint one.
    """
    if len(logs) < 2:
        return torch.zeros(())
    total = torch.zeros(())
    for *pair, first_is_better in zip(*logs, errors[0] < errors[1], strict=True):
        better, worse = pair if first_is_better else pair[::-1]
        apart = worse.exp() - better.detach().exp()
        voxels = apart.flatten() @ apart.flatten() / apart[..., 0].numel()
        total = total + _VOXELS_AGREE * voxels + _VOLUMES_AGREE * _block_means(apart).square().sum(-1).mean()
    return total / len(logs[0])


def _block_means(shares: Tensor) -> Tensor:
    """An axis at a time, which is several times faster than torch's pooling."""
    for axis in range(3):
        shares = shares.unflatten(axis, (-1, _BLOCK)).sum(axis + 1)
    return shares / _BLOCK**3


def _tensor(values: np.ndarray) -> Tensor:
    tensor = torch.from_numpy(values).float()
    return tensor.contiguous(memory_format=torch.channels_last_3d) if tensor.dim() == 5 else tensor
