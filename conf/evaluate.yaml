# The options of `python -m erm_agents.evaluate`; the help text below describes them.
defaults:
  - _self_
  - launcher: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: default

scenario: null
policies: null
suite:
  name: null  # what suite= sets; the bare key would name the folder conf/suite as a Hydra group
cases: null
chains: null
first_chain: null
responders: null
regions: null
env: {}
settings: {}
replay: null
timezone: null
reader: {}
time_limit_ms: null
hang_s: null
dataset: false
references: [best_static, lookahead]
out: runs/evaluate
redo: []
jobs: 1
shards: 1
shard: 0

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}/sweeps/${now:%Y%m%d-%H%M%S-%f}
    subdir: ${hydra.job.num}
  callbacks:
    gather:
      _target_: erm_agents.evaluation.sweeps.Gather
  help:
    template: |
      Compare policies on the same chains. Writes results.csv, summary.csv and report.html.

        python -m erm_agents.evaluate scenario=nashville policies=[static,lookahead] out=DIR
        python -m erm_agents.evaluate suite=quick-v2 out=DIR
        python -m erm_agents.evaluate suite=benchmark-v2 policies=[mine:Policy] time_limit_ms=50

      scenario=NAME|FILE     the city (default nashville)
      policies=[A,B]         names, run folders (* is a wildcard), module:Class, or A+B for the
                             regions of A under the high level of B
      chains=10              how many chains; from first_chain=50, the start of the test set
      responders=N           the fleet
      regions=N              for hierarchical policies; a centralised one keeps its single region
      env.KEY=VALUE          any other setting of the environment, as env.episode_days=2,
                             env.rules=service or env.move_budget_km=null (no limit)
      settings.A.KEY=VALUE   a setting of policy A
      references=[A,B]       what differences are taken from (default best_static, lookahead)
      suite=NAME|FILE        a list of cases; cases=[PATTERN] and policies=[...] narrow it
      replay=FILE            recorded calls, a chain a week; read with timezone=, reader.KEY=VALUE
      time_limit_ms=50       a decision that takes longer moves nobody, and is counted
      hang_s=20              one that takes this much longer still loses its episode; 0 is never,
                             which is the default without a time limit
      dataset=true           also write each policy's play as a Minari dataset, in DIR/datasets
      out=DIR                default runs/evaluate; episodes already saved there are not replayed
      redo=[A]               play A's episodes again
      jobs=1                 worker processes; 0 plays in this process, for a debugger
      -m KEY=1,2             sweep over values, on launcher=local|ray|slurm;
                             shards=8 'shard=range(8)' splits one evaluation into 8 jobs

      Policies:  ${names:policies}
      Scenarios: ${names:scenarios}
      Suites:    ${names:suites}
