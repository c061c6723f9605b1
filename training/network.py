"""A small U-Net (Ronneberger 2015). The modalities that are given scale each layer's weights (Perez 2018)."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from infantbrain.domain.structures import Part
from infantbrain.segmentation.builtin.features import KINDS
from infantbrain.segmentation.builtin.frame import REGIONS

_PRIOR_FLOOR = 0.01  # so that the drawer can overrule the atlas


class Layer(nn.Module):
    """A convolution. A kernel of 2 halves the grid."""

    def __init__(
        self, inputs: int, outputs: int, kernel: int, conditions: int = 0, gain: float = 1.0
    ) -> None:
        super().__init__()
        spread = gain * (2 / (inputs * kernel**3)) ** 0.5
        self.weight = nn.Parameter(spread * torch.randn(outputs, inputs, *[kernel] * 3))
        self.bias = nn.Parameter(torch.zeros(outputs))
        self.scales, self.shifts = (nn.Parameter(torch.zeros(conditions, outputs)) for _ in range(2))
        self.stride, self.padding = (2, 0) if kernel == 2 else (1, kernel // 2)

    def forward(self, values: Tensor, given: Tensor | None = None) -> Tensor:
        weight, bias = self.weight, self.bias
        if given is not None and len(self.scales):
            weight, bias = weight * (1 + given @ self.scales).view(-1, 1, 1, 1, 1), bias + given @ self.shifts
        if self.training and weight.shape[-1] == 1:  # torch's convolution would move the channels first
            return functional.linear(values.movedim(1, -1), weight.flatten(1), bias).movedim(-1, 1)
        return functional.conv3d(values, weight, bias, self.stride, self.padding)


class UNet(nn.Module):
    """With `priors`, the atlas enters at half the resolution, and the network corrects its logarithm."""

    def __init__(
        self,
        inputs: int,
        classes: int,
        widths: Sequence[int],
        down: Sequence[int],
        up: Sequence[int],
        *,
        conditions: int = 0,
        priors: bool = False,
    ) -> None:
        super().__init__()

        def stack(first: int, width: int, count: int) -> nn.ModuleList:
            return nn.ModuleList(Layer(width if n else first, width, 3, conditions) for n in range(count))

        self.inputs, firsts = inputs, [inputs, *widths[1:]]
        self.encoders = nn.ModuleList(stack(*each) for each in zip(firsts, widths, down, strict=True))
        self.decoders = nn.ModuleList(
            stack(width, width, count) for width, count in zip(widths, up, strict=False)
        )
        self.shrinkers = nn.ModuleList(
            Layer(fine, coarse, 2, conditions) for fine, coarse in pairwise(widths)
        )
        self.expanders = nn.ModuleList(Layer(coarse, fine, 1, gain=0.5) for fine, coarse in pairwise(widths))
        self.atlas = Layer(classes, widths[1], 1) if priors else None
        self.coarse_head = Layer(widths[1], classes, 1, gain=0.1)
        self.head = Layer(widths[0], classes, 1, gain=0.1)

    def forward(
        self, images: Tensor, priors: Tensor | None = None, condition: Tensor | None = None
    ) -> Tensor:
        values, skips = images, []
        for level, layers in enumerate(self.encoders):
            if level:
                values = self.shrinkers[level - 1](values, condition)
                if level == 1 and self.atlas is not None and priors is not None:
                    values = values + self.atlas(priors.sqrt())
                values = values.relu_()
            for layer in layers:
                values = layer(values, condition).relu_()
            skips.append(values)
        for level in reversed(range(len(self.decoders))):
            if level == 0:
                coarse = self.coarse_head(values)
            values = skips[level] + functional.interpolate(self.expanders[level](values), scale_factor=2)
            for layer in self.decoders[level]:
                values = layer(values, condition).relu_()
        if priors is not None:
            coarse = coarse + (priors + _PRIOR_FLOOR).log()
        return self.head(values) + functional.interpolate(coarse, scale_factor=2, mode="trilinear")


def new_network(name: str) -> UNet:
    if name == "locator":
        return UNet(2, len(REGIONS), (8, 24, 48, 64), (1, 1, 2, 2), (1, 1, 1))
    return UNet(5, len(Part), (16, 32, 64), (2, 2, 3), (1, 2), conditions=len(KINDS), priors=True)
