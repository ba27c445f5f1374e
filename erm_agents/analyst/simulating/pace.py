"""Says before a command starts how many calls it will play, and whether it will take long."""

import math

from erm_agents.analyst.simulating.study import Study

LONG_S = 40  # by the estimate, which is rough, so that what takes a minute is announced
# Seconds of an ordinary core for one call: a fixed part, and one for each vehicle.
HOME_S, POLICY_S = (2e-6, 3e-8), (4e-4, 1.2e-5)
# How many times each command plays its calls: with crews that go home, and under any policy.
PLAYS = {"what-if": (4, 1), "stations": (35, 10), "size": (100, 15), "table": (2, 3)}


def notices(study: Study, command: str, variants: int) -> list[str]:
    sample, vehicles, said = study.check, len(study.today.whole.homes), []
    drawn = 24 * sample.days * study.today.scenario.mean_rates.sum()
    calls = study.calls if study.replay else drawn
    if calls > max(1.5 * study.calls, 10_000):
        said.append(
            f"--calls is {study.calls:,}, but this city needs {sample.runs} runs, or about "
            f"{calls:,.0f} calls: a run is whole weeks, so that every hour counts, and an "
            "interval takes several."
        )
    at_home, moved = PLAYS[command]
    seconds = at_home * (HOME_S[0] + vehicles * HOME_S[1])
    if study.policy.name is not None or command == "table":
        seconds += moved * (POLICY_S[0] + vehicles * POLICY_S[1])
    seconds *= calls * (1 + variants if command == "what-if" else 1)
    if seconds > LONG_S:
        minutes = math.ceil(seconds / 60)
        span = "a minute" if minutes == 1 else f"{minutes:,} minutes"
        said.append(
            f"This will take roughly {span}, for {vehicles:,} vehicles on {calls:,.0f} calls."
        )
    return said
