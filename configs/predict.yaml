defaults:
  - _self_
  - launcher: local

model: ???        # a model's folder, such as runs/motor/models/S001
input: ???        # a recording, or a folder of them
output: ???       # folder for the tables
overwrite: false  # replace results that exist; otherwise finished files are kept
refresh: false    # redo only what a changed recording, or a changed rule for events, has outdated
files: null       # a text file that lists the recordings to take from the input folder
shard: null       # K/N: do every N-th recording, so that N commands can share the output folder
pictures: true    # draw each recording's timeline as a PNG, for a seizure model
cues: null        # event labels to classify, if they differ from those of the training data
labels: null      # what your own labels mean: {GTCS:sz,over:sz_offset}, or for a cued model its cues
unlabelled: skip  # in a seizure model's scores, skip recordings without labels, or take them for background
subject_pattern: null  # a regular expression whose first group finds the patient in a path
step: null        # seconds: slide the model's window along the recording and ignore cues
adaptation: null  # recording or running, for a model that aligns or re-centres; null for its own
channels: null    # names to read, of any kind; null for the model's, or a seizure model's EEG
sfreq: null       # hertz, for files that do not state their rate
unit: null        # V, mV, uV or nV, for files that do not state theirs
variable: null    # the signal's name in .npz and .mat files, or the stream's in XDF
allow_truncated: false  # read files that hold less than they claim
bad_channels: null  # those that a file marks: drop (null), interpolate or keep
device: auto      # auto, cpu, cuda, cuda:N or mps
batch_size: 256   # windows read and classified at once
trust: []         # your own packages that the model's stages may be imported from
workers: 1        # processes or Slurm jobs that divide the files
compile: false    # torch.compile the model
capture: false    # on CUDA, replay the model from a graph; no GPU has run it
progress: true
alarms_per_hour: null  # false ones: set the threshold by them, if the model knows its rates
detection:        # how probabilities become events; null keeps the seizure model's own value
  smoothing: null
  threshold: null
  release: null
  merge_gap: null
  min_duration: null
