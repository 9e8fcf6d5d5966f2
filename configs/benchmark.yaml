defaults:
  - _self_
  - launcher: local

experiments: ???  # such as [motor,graz]; moabb/BNCI2014_001 is a MOABB data set, within session
models: [default] # default is each experiment's own
seeds: [0]        # their scores are averaged
output: ???       # folder for the tables, the report and the runs. The same command goes on with it
overwrite: false  # run everything again
workers: 1        # runs at once, as processes or Slurm jobs
metric: null      # null is each experiment's main score; for MOABB ROC AUC with two classes, else accuracy
data:
  root: null      # one data set's folder, or one that holds a folder for each experiment
folders:          # below it, where that is not the experiment's name
  motor: eegmmidb
  motor_prior: eegmmidb
  cursor: eegmmidb
  transfer: eegmmidb
  graz: graz_2b
  graz_transfer: graz_2b
  p300: muse_p300
  ssvep: ssvep_exo
  readiness_real: bcicii_iv
  staging: spindles
common: {}        # options of train for all runs, as in +common.trainer.max_epochs=0
each: {}          # and for one experiment, as in +each.motor.data.root=DIR
config_dir: null  # filled in from --config-dir
