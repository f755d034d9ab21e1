"""Fits the package's small networks with PyTorch, from the `tuning` extra."""

import os
from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch

from csrecover.imaging.networks.network import FOLDER, network

TOY = "CSRECOVER_TOY" in os.environ


def perceptron(*widths: int) -> torch.nn.Sequential:
    layers = [
        part for sides in pairwise(widths) for part in (torch.nn.Linear(*sides), torch.nn.ReLU())
    ]
    return torch.nn.Sequential(*layers[:-1])


def minimise(
    loss: Callable[[], torch.Tensor],
    parameters: Iterable[torch.nn.Parameter],
    steps: int,
    rate: float,
    decay: float = 0.0,
) -> None:
    """`loss` draws a new batch at each call."""
    torch.set_flush_denormal(True)
    parameters = list(parameters)
    optimiser = torch.optim.AdamW(parameters, weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps, pct_start=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        torch.nn.utils.clip_grad_norm_(parameters, 1.0)
        optimiser.step()
        schedule.step()


def save(name: str, model: torch.nn.Sequential) -> None:
    """Where the package reads it from."""
    layers = [torch.column_stack([layer.weight, layer.bias]).detach() for layer in model[::2]]
    folder = Path() if TOY else FOLDER
    np.savez(folder / f"{name}.npz", *(layer.numpy().astype(np.float16) for layer in layers))
    network.cache_clear()
