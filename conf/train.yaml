# The options of `erm train`; the help text below describes them.
defaults:
  - _self_
  - agent: hddpg
  - sweep: null
  - launcher: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

scenario: nashville
seed: 0
minutes: 5
steps: null
clock: wall
out: null
device: cpu
regions: null
responders: null
env: {}
compare: [random, static, greedy, best_static]

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
  callbacks:
    outcomes:
      _target_: erm_agents.launching.outcomes.Outcomes
  job:
    name: train
    chdir: false
  help:
    template: |
      Train an agent that stations ambulances.

        erm train scenario=nashville agent=hddpg seed=0 minutes=5 out=runs/first

      scenario=    a shipped city's name, or the path of a scenario file
      agent=       one of those listed below
      seed=        fixes the first weights and the training calls
      minutes=     the budget, the learner's set-up included; repeat the command to resume,
                   or raise it to train on. A learner finishes the step that it has begun
      steps=       a budget in place of minutes; the same seed and steps give the same weights
      clock=       what minutes counts: wall, or cpu for this process's processor time
      out=         the run's folder (default runs/AGENT-SCENARIO-seedSEED)
      device=      cpu, cuda, cuda:N, mps, or auto for a GPU if there is one
      regions=, responders=   the default is the agent's and the scenario's
      env.NAME=    any other setting of the environment, such as env.failures=2
      agent.settings.NAME=    a setting of the agent, listed below
      agent.target=           module:function, to train a changed copy of an agent's file
      compare=     policies to print beside the agent at the end; [] skips the table

      An unknown option or setting is an error. A step is one turn of the learner's loop:

        hddpg        400 steps of the environment, 60 region updates and 40 of the high level
        hddpg_plus, hddpg_paper, hddpg_repaired
                     an episode of every region, or one of the high level
        erm          a trial
        generalist   episodes that give 2,000 forks, and updates on eight times as many
        attention    a day of each of its cities, in 16 copies, and 75 updates for each
        ppo, ppo_any_city
                     a rollout of n_steps in each of envs copies, and its epochs
        sac, td3, drlsn
                     a step in each copy, and one update

      -m runs every combination of comma-separated values, in out/0, out/1, ...:

        erm train -m seed=0,1,2 out=runs/seeds

      launcher= spreads those jobs over cores or a cluster; sweep= runs a ready-made search.

      $APP_CONFIG_GROUPS
      The settings in force:

      $CONFIG
