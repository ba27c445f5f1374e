"""Plain ReLU networks and their optimisers as named arrays, so that playing needs no torch."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from erm_env.checks import check_whole

Arrays = dict[str, np.ndarray]
MAX_WIDTH = 4096


def check_hidden(hidden: Any) -> None:
    if not isinstance(hidden, list | tuple):
        raise ValueError(f"hidden={hidden!r}, but it must be a list of widths, such as [64,64].")
    for width in hidden:
        check_whole("A width in hidden", width, 1, MAX_WIDTH)


def mlp_weights(modules: Iterable[Any]) -> Arrays:
    """Copy the linear layers out of a sequence of torch modules."""
    layers = [module for module in modules if hasattr(module, "weight")]
    return {
        f"{index}.{name}": getattr(layer, name).detach().cpu().numpy().copy()
        for index, layer in enumerate(layers)
        for name in ("weight", "bias")
    }


def run_mlp(weights: Arrays, inputs: np.ndarray) -> np.ndarray:
    for index in range(len(weights) // 2):
        inputs = np.maximum(inputs, 0) if index else inputs
        inputs = inputs @ weights[f"{index}.weight"].T + weights[f"{index}.bias"]
    return inputs


def torch_state(parts: dict[str, Any]) -> Arrays:
    """Everything needed to train on, from named torch modules and optimisers."""
    arrays: Arrays = {}
    for part, holder in parts.items():
        state = holder.state_dict()
        if hasattr(holder, "param_groups"):
            moments = state["state"].items()
            state = {f"{i}.{name}": value for i, each in moments for name, value in each.items()}
        arrays |= {f"{part}/{name}": value.cpu().numpy().copy() for name, value in state.items()}
    return arrays


def load_torch_state(parts: dict[str, Any], arrays: Arrays) -> None:
    """The reverse of `torch_state`."""
    import torch

    for part, holder in parts.items():
        state = {
            key.removeprefix(f"{part}/"): torch.tensor(array)
            for key, array in arrays.items()
            if key.startswith(f"{part}/")
        }
        if not hasattr(holder, "param_groups"):
            holder.load_state_dict(state)
            continue
        moments: dict[int, dict[str, Any]] = {}
        for key, value in state.items():
            index, name = key.split(".")
            moments.setdefault(int(index), {})[name] = value
        holder.load_state_dict(holder.state_dict() | {"state": moments})
