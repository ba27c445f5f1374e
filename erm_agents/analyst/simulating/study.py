"""What every question starts from: today's plan, the policy, and the calls to report on."""

from dataclasses import dataclass

from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.calls import CHECK, REPORT, Sample
from erm_agents.analyst.simulating.outcome import Outcome, simulate
from erm_agents.analyst.simulating.playing import HOME, Policy

TODAY, CHANGED, PROPOSED = "today", "changed", "proposed"
CALLS, POLICY_CALLS = 200_000, 20_000  # a policy takes some hundreds of times longer for each


@dataclass(frozen=True)
class Study:
    today: Plan
    policy: Policy = HOME
    calls: int = CALLS
    seed: int = 0
    attempt: int = 0  # each reports on fresh calls
    replay: Sample | None = None  # recorded calls to report on
    as_built: Plan | None = None  # the real today, if `today` has a premise
    floor: float | None = None  # the share in time that a search must give each district

    def report(self, name: str, plan: Plan, policy: Policy | None = None) -> Outcome:
        sample = Sample.of(self.today.scenario, REPORT + self.attempt, self.calls, self.seed)
        return simulate(name, plan, self.replay or sample, policy or self.policy)

    @property
    def check(self) -> Sample:
        """The calls on which a search's last choices are made."""
        return Sample.of(self.today.scenario, CHECK, self.calls, self.seed)
