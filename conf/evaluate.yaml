# The options of `erm evaluate`; the help text below describes them.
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
      Compare policies on the same chains (random sequences of calls). It prints a table, and
      writes results.csv, summary.csv and report.html. In zsh, quote options that hold brackets.

        erm evaluate scenario=nashville policies=[static,lookahead] out=DIR
        erm evaluate suite=quick-v2 out=DIR
        erm evaluate suite=benchmark-v2 policies=[mine:Policy] time_limit_ms=50

      scenario=NAME|FILE     the city (default nashville)
      policies=[A,B]         names, run folders (* is a wildcard), module:Class, or A+B for the
                             regions of A under the high level of B. The default is static,
                             greedy, best_static and lookahead; under the service rules,
                             dmexclp and compliance take greedy's place
      chains=10              how many chains, at most 10,000
      first_chain=50         0-49 are for training and tuning, 50-59 are the test set, and
                             60-159 a further held-out set
      responders=N           the size of the fleet
      regions=N              for hierarchical policies; one made for a single region keeps it
      env.KEY=VALUE          any other setting of the environment, as env.episode_days=2. null
                             turns off move_budget_km, breaks or roster, and otherwise asks
                             for the default. Quote a priority's name that is a number: name:'1'
      env.reward=mine:f      also add up your own reward function; not with dataset=true
      settings.A.KEY=VALUE   a setting of policy A, which becomes part of its label
      references=[A,B]       what differences are taken from (default best_static, lookahead);
                             if none of them is played, the first policy serves
      suite=NAME|FILE        a list of cases. Options such as chains= replace the suite's own.
                             In policies=, those that it lists stay in their own cases, and
                             others join every case
      cases=[PATTERN]        only the suite's cases with such a name (* is a wildcard)
      replay=FILE            recorded calls in place of random ones, with a chain for each week
      timezone=NAME          of that file
      reader.KEY=VALUE       a reading flag of erm build, with _ for -; start and end, the dates
                             to keep; or classes.NAME=[LABELS] for the priority NAME
      time_limit_ms=50       a decision that takes longer moves nobody, and is counted
      hang_s=20              a decision or reset() that runs this far past the limit loses its
                             episode; a constructor gets ten times as long. After three hangs
                             the policy is given up. 0 is never, the default without a limit
      dataset=true           also write each policy's play as a Minari dataset, in DIR/datasets;
                             not with replay=
      out=DIR                default runs/evaluate; episodes already saved there are not replayed
      redo=[A]               delete A's saved episodes, and play them again
      jobs=1                 worker processes, of one thread each. 0 plays in this process, for
                             a debugger, unless hang_s is above 0
      -m KEY=1,2             sweep over values, on launcher=local|ray|slurm;
                             shards=8 'shard=range(8)' splits one evaluation into 8 jobs

      Policies:  ${names:policies}
      Scenarios: ${names:scenarios}
      Suites:    ${names:suites}
