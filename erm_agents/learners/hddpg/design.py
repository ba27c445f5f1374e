"""The choices that make up a recipe. conf/agent/hddpg*.yaml hold their values."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from erm_env.checks import check_choice, check_number, check_whole

FLAG = (False, True)


def chosen(settings: Mapping[str, Any], *kinds: Any) -> list[Any]:
    """One of each of these dataclasses, which between them must take all the settings."""
    names = {kind: [field.name for field in fields(kind)] for kind in kinds}
    known = dict.fromkeys(name for each in names.values() for name in each)
    if odd := sorted(settings.keys() ^ known.keys()):
        raise ValueError(f"Unknown or missing setting {odd[0]!r}. hddpg takes: {', '.join(known)}.")
    return [kind(**{name: settings[name] for name in names[kind]}) for kind in kinds]


@dataclass(frozen=True)
class Architecture:
    """All that is needed, beside the weights, to act. It is stored on the agent's card."""

    actor: str
    layers: int
    width: int | None  # None is the paper's: twice the region's places, and keys half of that
    heads: int
    mlp_layers: int
    mlp_width: int
    dropout: float
    inputs: str
    normaliser: str
    high_level: str

    def __post_init__(self) -> None:
        check_choice("actor", self.actor, ("trxl", "gtrxl", "lstm"))
        for name, most in (("layers", 8), ("heads", 16), ("mlp_layers", 8), ("mlp_width", 1024)):
            check_whole(name, getattr(self, name), 1, most)
        if self.width is not None:
            check_whole("width", self.width, 4, 1024)
        check_number("dropout", self.dropout, 0, 0.9)
        check_choice("inputs", self.inputs, ("extended", "paper"))
        check_choice("normaliser", self.normaliser, ("sinkhorn", "softmax"))
        check_choice("high_level", self.high_level, ("transfers", "shares", "ratios"))


@dataclass(frozen=True)
class TrainingConfig:
    """How the networks are trained."""

    signal: str
    critic: str
    actor_step: str
    alone: bool
    triggers: dict[str, bool]
    horizon: float
    high_level_horizon: float
    discount: float
    learning_rate: float
    anneal: bool
    entropy_s: float
    batch: int
    fleet_spread: int
    regions_until: float
    high_level_from: float
    validation_chains: int

    def __post_init__(self) -> None:
        check_choice("signal", self.signal, ("simulated", "expected", "response"))
        check_choice("critic", self.critic, ("coverage", "mlp"))
        check_choice("actor_step", self.actor_step, ("mirror", "gradient"))
        for name in ("alone", "anneal"):
            check_choice(name, getattr(self, name), FLAG)
        if not isinstance(self.triggers, dict):
            raise ValueError(f"triggers={self.triggers!r}, but it must map settings to values.")
        for name in ("horizon", "high_level_horizon"):
            check_number(name, getattr(self, name), 0.01, 100)
        for name in ("discount", "learning_rate", "regions_until", "high_level_from"):
            check_number(name, getattr(self, name), 0, 1)
        check_number("entropy_s", self.entropy_s)
        check_whole("batch", self.batch, 1, 4096)
        check_whole("fleet_spread", self.fleet_spread, 0, 16)
        check_whole("validation_chains", self.validation_chains, 0, 50)
        if self.critic == "coverage" and self.signal != "simulated":
            raise ValueError(f"signal={self.signal} needs critic=mlp; critic=coverage is one-step.")
        if self.alone and self.signal == "simulated":
            raise ValueError("alone=true needs signal=response or signal=expected.")


Lesson = TrainingConfig  # its released name


@dataclass(frozen=True)
class PaperRecipe:
    """The numbers of the published training."""

    discount: float
    learning_rate: float
    batch: int
    target_rate: float
    critic_decay: float
    noise: float
    high_level_noise: float

    def __post_init__(self) -> None:
        for name in ("discount", "learning_rate", "target_rate", "critic_decay"):
            check_number(name, getattr(self, name), 0, 1)
        for name in ("noise", "high_level_noise"):
            check_number(name, getattr(self, name), 0, 3)
        check_whole("batch", self.batch, 1, 4096)
