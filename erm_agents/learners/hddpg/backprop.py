"""The published networks and their gradients, without torch.

The paper updates after every step, on networks so small that torch would spend most of its time
between operations. The tests hold these gradients to torch's on the networks in networks.py.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from erm_agents.learners.hddpg import kernels
from erm_agents.learners.hddpg.design import Architecture
from erm_agents.learners.hddpg.kernels import Array
from erm_agents.learners.hddpg.networks import Weights, encode

Layers = dict[str, Array]  # each in the form that kernels.py takes
NO_GRADIENT = np.zeros((0, 0), np.float32)


class Parameters:
    """A network that is being trained.

    The rows of `table` are its weights, their slow copy, their gradient, Adam's two moments, and
    ones where the L2 penalty applies.
    """

    def __init__(self, weights: Weights) -> None:
        names = [name.removesuffix(".bias") for name in weights if name.endswith(".bias")]
        self._firsts = {name: "gain" if f"{name}.gain" in weights else "weight" for name in names}
        layers = [
            np.vstack([weights[f"{n}.{self._firsts[n]}"], weights[f"{n}.bias"]]) for n in names
        ]
        self.table = np.zeros((6, sum(layer.size for layer in layers)), np.float32)
        self.table[:2] = np.concatenate(layers, axis=None)
        self.steps = np.zeros(1, np.int64)
        cuts = np.cumsum([layer.size for layer in layers])[:-1]
        self.online, self.target, self.gradient, _, _, penalised = (
            {
                name: part.reshape(layer.shape)
                for name, layer, part in zip(names, layers, np.split(row, cuts), strict=True)
            }
            for row in self.table
        )
        for layer in penalised.values():
            layer[:-1] = 1

    def named(self, layers: Layers) -> dict[str, Array]:
        """Views of `online`, `target` or `gradient`, under the names that networks.py uses."""
        views = {}
        for name, first in self._firsts.items():
            views[f"{name}.{first}"] = layers[name][0] if first == "gain" else layers[name][:-1]
            views[f"{name}.bias"] = layers[name][-1]
        return views

    def optimiser_step(self, learning_rate: float, target_rate: float, l2: float = 0.0) -> None:
        """One step of Adam down `gradient`; then the slow copy moves towards the weights."""
        self.steps[0] += 1
        kernels.adam(self.table, self.steps[0], float(learning_rate), float(target_rate), float(l2))


class Tape:
    """One pass over (rows, features), which can then be run backward.

    Only the network that is `learning` has its gradient written, and it alone meets dropout.
    """

    def __init__(
        self, learning: Parameters | None = None, dropout: float = 0.0, rng: Any = None
    ) -> None:
        self.learning, self.dropout, self.rng = learning, dropout, rng
        self._steps: list[Callable[[Array], Array]] = []
        # Takes the function from the gradient in the latest output to the gradient in its input.
        self.record = self._steps.append

    def backward(self, gradient: Array) -> Array:
        for step in reversed(self._steps):
            gradient = step(gradient)
        return gradient

    def dense(self, layers: Layers, name: str, x: Array, rectified: bool = False) -> Array:
        layer, layer_gradient = layers[name], self._layer_gradient(layers, name)
        out = kernels.dense(x, layer, rectified)
        self.record(
            lambda gradient: kernels.dense_back(x, layer, layer_gradient, out, rectified, gradient)
        )
        return out

    def mlp(self, layers: Layers, name: str, x: Array) -> Array:
        index = 0
        while f"{name}.{index + 1}" in layers:
            x = self.dense(layers, f"{name}.{index}", x, rectified=True)
            if self.dropout and self.learning and layers is self.learning.online:
                kept = self.rng.random(x.shape, np.float32) >= self.dropout
                factors = kept * np.float32(1 / (1 - self.dropout))
                x = x * factors
                self.record(factors.__mul__)
            index += 1
        return self.dense(layers, f"{name}.{index}", x)

    def softmax(self, x: Array) -> Array:
        out = x.copy()
        kernels.softmax(out)

        def back(gradient: Array) -> Array:
            kernels.softmax_back(out, gradient)
            return gradient

        self.record(back)
        return out

    def encode(self, layers: Layers, design: Architecture, x: Array, starts: Array) -> Array:
        """`networks.encode` on a batch in which state `i` has the rows from `starts[i]` on."""
        if design.actor != "trxl":
            return self._encode_in_torch(layers, design, x, starts)
        for index in range(design.layers):  # equations 1 to 4 of the paper
            name, side = f"layer{index}", Tape(self.learning, self.dropout, self.rng)
            mixed = side._attend(side.dense(layers, name + ".split", x), design.heads, starts)
            joined = side.dense(layers, name + ".join", mixed)
            x = self._add_and_norm(layers, name + ".norm0", x, joined, side)
            side = Tape(self.learning, self.dropout, self.rng)
            widened = side.mlp(layers, name + ".mlp", x)
            x = self._add_and_norm(layers, name + ".norm1", x, widened, side)
        return x

    def _layer_gradient(self, layers: Layers, name: str) -> Array:
        learning = self.learning
        return learning.gradient[name] if learning and layers is learning.online else NO_GRADIENT

    def _attend(self, split: Array, heads: int, starts: Array) -> Array:
        parts = split.reshape(len(split), heads, 3, -1)
        # A key is as long as the region has places, and so no state has more members than that.
        attention, mixed = np.zeros((2, len(split), heads, parts.shape[-1]), np.float32)
        kernels.attend(parts, starts, attention, mixed)

        def back(gradient: Array) -> Array:
            into = np.zeros(parts.shape, np.float32)
            kernels.attend_back(parts, starts, attention, gradient.reshape(mixed.shape), into)
            return into.reshape(split.shape)

        self.record(back)
        return mixed.reshape(len(split), -1)

    def _add_and_norm(self, layers: Layers, name: str, x: Array, y: Array, side: "Tape") -> Array:
        """`y` is what `side` made of `x`."""
        layer, layer_gradient = layers[name], self._layer_gradient(layers, name)
        out, scales = np.empty(x.shape, np.float32), np.empty(len(x), np.float32)
        kernels.add_and_norm(x, y, layer, out, scales)

        def back(gradient: Array) -> Array:
            kernels.add_and_norm_back(y, layer, layer_gradient, scales, gradient)
            return gradient + side.backward(gradient)

        self.record(back)
        return out

    def _encode_in_torch(
        self, layers: Layers, design: Architecture, x: Array, starts: Array
    ) -> Array:
        """For the other actors, and many times slower."""
        import torch

        from erm_agents.learners.hddpg.descent import TorchOps

        own = {
            name: torch.from_numpy(layer).requires_grad_(self.learning is not None)
            for name, layer in layers.items()
            if name.startswith("layer")
        }
        weights: dict[str, Any] = {}
        for name, layer in own.items():
            weights |= {f"{name}.weight": layer[:-1], f"{name}.gain": layer[0]}
            weights[f"{name}.bias"] = layer[-1]
        sizes, out = np.diff(starts), torch.zeros(x.shape)
        layer_gradients = [self._layer_gradient(layers, name) for name in own]
        if self.dropout:
            torch.default_generator.manual_seed(int(self.rng.integers(2**63)))
        for size in np.unique(sizes):
            rows = starts[:-1][sizes == size, None] + np.arange(size)
            out[rows] = encode(TorchOps(self.dropout), weights, design, torch.from_numpy(x[rows]))

        def back(gradient: Array) -> Array:
            found = torch.autograd.grad(out, list(own.values()), torch.from_numpy(gradient))
            for layer_gradient, values in zip(layer_gradients, found, strict=True):
                layer_gradient[:] = values.numpy()
            return np.zeros_like(x)  # nothing before these layers is learned

        self.record(back)
        return out.detach().numpy()
