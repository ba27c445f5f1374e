"""Writes a Minari dataset, by replaying noted actions in the environment that it names.

An episode holds T actions and rewards, and T + 1 observations and infos. Its last step is
truncated, and its seed and chain are in `dataset.storage.get_episode_metadata`. Under a time limit,
a late decision is saved as the action that took its place. If the replay changes any call's
response, nothing is written.

A policy that plays one region, with no dispatcher agent and no observation noise, is recorded in
`ERM-v0` or `ERM-v1` with its own triggers. Any other is recorded in `parallel_env` under one agent.
Its observations and actions are then dicts by agent's name, padded as by `PadObservations`. An
agent that is not due has zeros for its action, and the reward is the high level's.

`ref_min_score` and `ref_max_score` are the mean returns of best_static and lookahead on the
dataset's chains, under its reward. Both keep their own regions and triggers, and send the nearest.
Recording plays them too. The `description` holds the city's sources and licences.

Observations are not compressed. `arrival_time` takes most of the room, at 4 bytes for each
responder, place and step.
"""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

import erm_env
from erm_agents.datasets.actions import ActionLog, Played, replaying_spec
from erm_agents.datasets.scale import reference_scores
from erm_agents.loading import find_recipe, load
from erm_agents.policy import Policy, made_for, play
from erm_env.checks import check_whole
from erm_env.credits import credit_lines
from erm_env.settings import make_settings
from erm_env.views.sealed import Sealed


class Take(NamedTuple):
    """An episode as it was played."""

    chain: int  # also the seed of its reset
    actions: Played
    response_s: np.ndarray  # of each call, which the replay must repeat


def record_dataset(
    dataset_id: str,
    policy: str | os.PathLike[str] | Callable[[Any], Policy],
    scenario: str | os.PathLike[str],
    chains: Iterable[int] = range(10),
    settings: Mapping[str, Any] | None = None,
    **env_settings: Any,
) -> Any:
    """Play `chains`, save them where `minari.load_dataset(dataset_id)` looks, and return that.

    `policy` is what `erm_agents.load` takes, or a class or function that makes one from the
    environment. `settings` are its own. `scenario` is a name or a file. Any other argument is a
    setting of the environment, laid over the policy's regions and triggers. A `dataset_id` that
    exists is an error.
    """
    check_minari()
    import minari
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage.datasets_root_dir import get_dataset_path

    try:
        parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise ValueError(
            f"dataset_id={dataset_id!r}, but it must be like 'city/name-v0'."
        ) from None
    if (folder := get_dataset_path(dataset_id)).exists():
        raise ValueError(f"The dataset {dataset_id!r} exists, in {folder}. Give another version.")
    if not isinstance(scenario, str | os.PathLike):
        raise ValueError("A dataset names its scenario, so give a name or a file, not an object.")
    if not isinstance(chains, Iterable) or not (chains := list(chains)):
        raise ValueError(f"chains={chains!r}, but it must list chains by number, as range(10).")
    for chain in chains:
        check_whole("chain", chain)
    name = getattr(policy, "__name__", None) or str(policy)
    own = getattr(policy, "env_settings", {}) if callable(policy) else find_recipe(policy).env
    env_settings = dict(own) | env_settings
    sealed, settings = Sealed(erm_env.parallel_env(scenario, **env_settings)), settings or {}
    env = sealed.for_policy
    spec = dataset_spec(os.fspath(scenario), env_settings)
    made = made_for(policy, env, settings) if callable(policy) else load(policy, env, **settings)

    def take(chain: int) -> Take:
        log = ActionLog(sealed)
        with sealed.guarded():
            play(log, made, seed=chain, options={"chain": chain})
        return Take(chain, log.played(), sealed.calls()["response_s"])

    write_dataset(folder, dataset_id, spec, name, map(take, map(int, chains)))
    return minari.load_dataset(dataset_id)


def check_minari() -> None:
    if not (find_spec("minari") and find_spec("h5py")):
        raise ValueError('Datasets need Minari. Install it with: pip install "minari[hdf5]"')


def dataset_spec(scenario: str, options: Mapping[str, Any]) -> EnvSpec:
    settings = make_settings(erm_env.load_scenario(scenario), **options)
    source = os.path.abspath(scenario) if os.path.isfile(scenario) else scenario
    spec = replaying_spec(source, options, settings)
    try:
        spec.to_json()
    except TypeError as error:
        raise ValueError(f"A dataset keeps its settings as JSON, but: {error}.") from error
    return spec


def write_dataset(
    folder: Path, dataset_id: str, spec: EnvSpec, policy: str, takes: Iterable[Take]
) -> None:
    """Make or replace `folder`. Only one episode is in memory at a time."""
    import minari
    from minari.dataset.minari_storage import MinariStorage

    env = gymnasium.make(spec, disable_env_checker=True)
    folder = folder.absolute()  # Minari joins a relative path to itself
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as scratch:
        (draft := Path(scratch, "new")).mkdir()
        storage = MinariStorage.new(draft / "data", env.observation_space, env.action_space, spec)
        facts = {"dataset_id": dataset_id, "algorithm_name": policy}
        if credits := credit_lines(erm_env.load_scenario(spec.kwargs["scenario"])):
            facts["description"] = " ".join(["Sources and licences.", *credits])
        storage.update_metadata(facts | {"minari_version": minari.__version__})
        chains = []
        for take in takes:
            storage.update_episodes([_replayed(env, take)])
            chains.append(take.chain)
        storage.update_metadata(reference_scores(spec, chains))
        if folder.exists():
            shutil.move(folder, Path(scratch, "old"))
        draft.rename(folder)


def _replayed(env: Any, take: Take) -> Any:
    from minari.data_collector import EpisodeBuffer

    by_agent = {agent: rows.astype(np.int64) for agent, rows in take.actions.items()}
    is_joint, first = isinstance(env.action_space, gymnasium.spaces.Dict), next(iter(by_agent))
    options = {"chain": take.chain}
    observation, info = env.reset(seed=take.chain, options=options)
    observations, infos, truncations = [observation], [info], [False]
    rewards: list[float] = []
    while len(rewards) < len(by_agent[first]) and not truncations[-1]:
        action = {agent: rows[len(rewards)] for agent, rows in by_agent.items()}
        observation, reward, _, truncated, info = env.step(action if is_joint else action[first])
        observations.append(observation)
        infos.append(info)
        rewards.append(reward)
        truncations.append(truncated)
    is_whole = truncations[-1] and len(rewards) == len(by_agent[first])
    response_s = env.unwrapped.calls()["response_s"].astype(take.response_s.dtype)
    if not (is_whole and np.array_equal(response_s, take.response_s, equal_nan=True)):
        raise ValueError(
            f"The actions of chain {take.chain} do not give its episode again. A policy must "
            "change the environment only through the actions that it returns."
        )
    return EpisodeBuffer(
        seed=take.chain,
        options=options,
        observations=_stacked(observations),
        actions=by_agent if is_joint else by_agent[first],  # type: ignore[arg-type]
        rewards=rewards,
        terminations=[False] * len(rewards),
        truncations=truncations[1:],
        infos=_stacked(infos),
    )


def _stacked(steps: list[Any]) -> Any:
    if isinstance(steps[0], dict):
        return {key: _stacked([step[key] for step in steps]) for key in steps[0]}
    return np.array(steps)
