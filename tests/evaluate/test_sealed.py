"""No ordinary mistake changes the episode that is scored, or tells its future."""

import ctypes

import numpy as np
import pytest
from env_helpers import NOISE, RANDOM_SERVICE, rough_city

import erm_env
from erm_agents import env_for, load, play
from erm_env.views.parallel import stay
from erm_env.views.sealed import Sealed

SERVICE = {"rules": "service", "move_budget_km": None, **RANDOM_SERVICE}
FIGURES = ["calls", "weighted_response_s", "p90_response_s", "empty_km", "decisions"]


def entry(name, **settings):
    return {"policy": f"mistaken:{name}", "label": name, "settings": settings}


def as_static(results, label):
    by_policy = results.set_index("policy")[FIGURES]
    return (
        by_policy.loc[[label]].to_numpy().tolist() == by_policy.loc[["static"]].to_numpy().tolist()
    )


@pytest.mark.parametrize("way", ["copy", "deepcopy", "pickle", "bound method", "state"])
def test_a_branch_has_the_past_and_a_future_of_its_own(evaluate, city, way):
    from mistaken import Branches

    Branches.found.clear()
    for out in ("one", "again"):
        results = evaluate(
            out, policies=["static", entry("Branches", way=way)], chains=1, env=SERVICE
        )

    env = erm_env.parallel_env(city, **SERVICE)
    env.reset(options={"chain": 50})
    (past_s, branch_s), (_, again_s) = Branches.found
    assert np.intersect1d(branch_s, env.get_state()["calls"]["time_s"]).tolist() == past_s.tolist()
    assert 0 < len(past_s) < len(branch_s) - 10 and branch_s.tolist() == again_s.tolist()
    assert as_static(results, "Branches")


@pytest.mark.parametrize(
    ("deed", "message"),
    [
        *((deed, "step copy.deepcopy(env)") for deed in ("reset", "step", "set_state")),
        ("scale", "read-only"),
        ("as torch does", "changed env.city.rates"),
    ],
)
def test_a_change_to_the_episode_or_the_city_is_an_error(evaluate, deed, message):
    results = evaluate(policies=[entry("Does", deed=deed), "static"], chains=1, env=SERVICE)

    (failure,) = evaluate.failures
    assert message in failure.message and results["policy"].tolist() == ["static"]


def test_a_shared_city_that_was_written_to_is_loaded_anew():
    sealed = Sealed(erm_env.parallel_env("nashville"))
    rates = sealed.for_policy.city.rates
    before = rates.copy()
    with pytest.raises(RuntimeError, match="Work on a copy"), sealed.guarded():
        ctypes.memset(rates.ctypes.data, 0, rates.nbytes)
    loaded = erm_env.parallel_env("nashville").city.rates.tolist()
    ctypes.memmove(rates.ctypes.data, before.ctypes.data, rates.nbytes)  # for other tests
    assert loaded == before.tolist()


def test_whatever_a_policy_can_write_to_is_its_own(evaluate):
    results = evaluate(policies=[entry("Scribbles"), "static"], chains=2, env=SERVICE)

    assert not evaluate.failures and as_static(results, "Scribbles")


def test_neither_the_chains_number_nor_a_coming_arrival_is_told():
    sealed = Sealed(erm_env.parallel_env(rough_city(), **RANDOM_SERVICE))
    shown, seen = sealed.for_policy, sealed.reset(50, {"chain": 50})[0]
    while not len(shown.calls()["time_s"]):
        seen = sealed.step(stay(sealed, seen))[0]

    assert sealed.calls()["response_s"][0] > 0 and np.isnan(shown.calls()["response_s"][0])
    assert np.isnan(shown.summary()["mean_response_s"])
    assert shown.np_random.bit_generator.seed_seq.entropy != 50
    assert shown.np_random.random() == sealed.np_random.random()


def test_an_action_is_finished_inside_the_time_limit(evaluate):
    results = evaluate(policies=[entry("Lazy")], chains=1, time_limit_ms=2, hang_s=0)

    assert results["late_decisions"][0] == results["decisions"][0] > 10


def test_a_policy_that_sees_observations_alone_is_given_nothing_else(evaluate):
    results = evaluate(policies=["static", entry("Blind"), entry("Peeks")], chains=1, env=SERVICE)

    (failure,) = evaluate.failures
    assert "env.snapshot is not given" in failure.message and as_static(results, "Blind")


def changeable(shown, scored, path, depth=4):
    """The paths, by public names, to what both have and a policy could write to."""
    if isinstance(shown, np.ndarray):
        yield from [path] * (shown.flags.writeable and np.shares_memory(shown, scored))
    elif isinstance(shown, dict | list | tuple) and not hasattr(shown, "_fields"):
        yield from [path] * (shown is scored and not isinstance(shown, tuple))
        for key in shown if isinstance(shown, dict) else range(min(len(shown), 3)):
            yield from changeable(shown[key], scored[key], f"{path}[{key}]", depth)
    elif depth and type(shown).__module__.startswith(("erm_env", "gymnasium")):
        is_frozen = isinstance(shown, tuple) or getattr(shown, "__dataclass_params__", None)
        yield from [path] * (shown is scored and not getattr(is_frozen, "frozen", is_frozen))
        for name in (name for name in dir(shown) if name[0] != "_" and name != "unwrapped"):
            try:
                parts = [getattr(each, name) for each in (shown, scored)]
            except (AssertionError, AttributeError):  # it does not apply to this city
                continue
            yield from changeable(*parts, f"{path}.{name}", depth - 1)


@pytest.mark.parametrize("city", ["san-francisco-service", "manhattan"])
def test_no_public_name_leads_to_anything_shared_that_can_be_changed(city):
    sealed = Sealed(erm_env.parallel_env(city, episode_days=0.1))
    sealed.reset(0)

    found = changeable(sealed.for_policy, sealed.unwrapped, "env")

    unplayed = ("env.metadata", "env.scenario.card")
    assert [path for path in found if not path.startswith(unplayed)] == []


@pytest.mark.parametrize("name", ["lookahead", "mcts"])
def test_an_honest_policy_plays_as_it_does_without_the_seal(evaluate, city, name):
    settings = SERVICE | NOISE | {"move_budget_km": 9}
    scored = evaluate(policies=[name], chains=1, env=settings).iloc[0]

    env = env_for(name, city, **settings)
    plain = play(env, load(name, env), seed=50, options={"chain": 50})
    assert plain["relocation_km"] > 0
    assert dict(scored[list(plain)]) == pytest.approx(plain, rel=1e-9)
