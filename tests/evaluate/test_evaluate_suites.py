import pytest
import yaml

from erm_agents.evaluation.arguments import prepare
from erm_agents.evaluation.cases import make_cases, read_suite, suite_names
from erm_agents.evaluation.plan import make_plan
from erm_agents.loading import policy_names
from erm_env import load_scenario
from erm_env.scenario.storage import shipped_scenarios
from erm_env.settings import make_settings


@pytest.fixture
def suite(city, tmp_path):
    lucky = {"policy": "random", "label": "lucky", "settings": {"seed": 4}, "env": {"regions": 3}}
    cases = [
        {"name": "two", "regions": 2, "policies": ["static", "outside:Central", "random", lucky]},
        {"name": "three", "regions": 3, "policies": ["outside:Central", "not_yet"]},
    ]
    shared = {"scenario": city, "chains": 2}
    (tmp_path / "suite.yaml").write_text(yaml.safe_dump([case | shared for case in cases]))
    return {"suite": str(tmp_path / "suite.yaml"), "scenario": None, "chains": None}


def labels(cases):
    return {case.name: [entry.label for entry in case.policies] for case in cases}


def test_cases_share_episodes_and_survive_an_unknown_policy(evaluate, suite):
    results = evaluate(**suite)

    assert (len(results), len(evaluate.played)) == (10, 8)
    assert [(each.case, each.policy) for each in evaluate.failures] == [("three", "not_yet")]
    assert list(results[results["policy"] == "lucky"]["regions"]) == [3, 3]


def test_listed_policies_keep_to_their_cases_and_others_join_all(options, suite):
    chosen = make_cases(options | suite | {"policies": ["random", "outside:Dice"]})

    assert labels(chosen) == {"two": ["random", "lucky", "outside:Dice"], "three": ["outside:Dice"]}
    assert list(labels(make_cases(options | suite | {"cases": ["th*"]}))) == ["three"]


def test_what_the_command_changes_shows_in_the_names(options, suite):
    changes = {"env": {"regions": 3}, "settings": {"lucky": {"seed": 9}}, "policies": ["lucky"]}

    assert labels(make_cases(options | suite | changes)) == {"two regions=3": ["lucky seed=9"]}


@pytest.mark.parametrize(
    ("given", "chains"),
    [
        ({"chains": None}, range(50, 60)),
        ({"chains": 110}, range(50, 160)),
        ({"chains": 2, "first_chain": 0}, range(2)),
    ],
)
def test_chain_numbers(options, given, chains):
    plan = make_plan(make_cases(options | {"policies": "static"} | given))

    assert [row.chain for row in plan.rows] == list(chains)


@pytest.mark.parametrize("name", suite_names())
def test_shipped_suites_name_real_policies_and_settings(name):
    for case in read_suite(name):
        for entry in case.policies:
            make_settings(load_scenario(case.scenario), **case.options | entry.env)
            assert set(entry.policy.split("+")) <= set(policy_names())


def test_the_standard_suite_plays_every_city_as_shipped():
    cases = read_suite("standard")

    papers = [name for name in shipped_scenarios() if load_scenario(name).rules == "papers"]
    assert sorted(case.scenario for case in cases) == papers
    assert all(case.first_chain is None for case in cases)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"policies": ["statik"]}, "Unknown policy 'statik'.*static"),
        ({"policies": []}, "no policy to run"),
        ({"policies": ["static", "static"]}, "'static' 2 times"),
        ({"policies": [3]}, "3 is not a policy"),
        ({"policies": [{"policy": "static", "lable": "a"}]}, "key 'lable'"),
        ({"policies": ["nowhere/*"]}, "No folder matches"),
        ({"scenario": "nashvile"}, "nashville"),
        ({"chains": 0}, "chains=0"),
        ({"chains": 10**9}, "from 1 to 10000"),
        ({"first_chain": -1}, "first_chain=-1"),
        ({"responders": 99}, "responders=99"),
        ({"env": {"spiks": 1}}, "Unknown setting 'spiks'"),
        ({"env": 3}, "env.KEY=VALUE"),
        ({"settings": {"greedy": {"a": 1}}}, "settings.greedy must be"),
        ({"jobs": -1}, "jobs=-1"),
        ({"shard": 1}, "shard=1"),
        ({"redo": ["greedy"]}, "redo has 'greedy'"),
        ({"timezone": "UTC"}, "Give replay=FILE"),
        ({"replay": "a.csv", "env": {"episode_days": 2}}, "does not apply to replay"),
        ({"cases": ["a"]}, "Give suite=NAME"),
        ({"suite": "quick"}, "names its own scenarios"),
        ({"suite": "quik", "scenario": None}, "quick"),
        (
            {"suite": "quick", "scenario": None, "cases": "x"},
            "The cases are: san-francisco-service, nashville",
        ),
    ],
)
def test_bad_options_are_named_before_anything_is_written(evaluate, tmp_path, given, message):
    with pytest.raises(ValueError, match=message):
        evaluate(**{"policies": ["static"]} | given)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1", "list of cases"),
        ("[{", "Suite"),
        ("- {name: a}", "needs the key 'policies'"),
        ("- {policies: [static], chain: 1}", "key 'chain'"),
        ("- {policies: [static], name: 1}", "must be text"),
        ("- !!python/object/apply:os.getcwd []", "constructor"),
    ],
)
def test_a_bad_suite_file_is_explained(tmp_path, text, message):
    (tmp_path / "suite.yaml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_suite(str(tmp_path / "suite.yaml"))


def test_arguments_are_made_fit_for_hydra():
    def fitted(*arguments):
        return prepare(list(arguments), ["out", "env", "scenario"], ["out", "scenario"], ["env"])

    assert fitted("out=a,b (1)", "env.spikes=1") == ["out='a,b (1)'", "++env.spikes=1"]
    assert fitted("out=2024", "scenario=a,b", "-m") == ["-m", "out='2024'", "scenario=a,b"]
    for wrong, message in [("ot=a", "Unknown option"), ("launcher=x", "slurm"), ("env=[", "Quote")]:
        with pytest.raises(ValueError, match=message):
            fitted(wrong)
