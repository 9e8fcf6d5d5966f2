defaults:
  - _self_

input: ???        # a recording, or a folder of them
output: ???       # folder for the tables and pages
overwrite: false  # replace results that exist; otherwise finished files are kept
window: 4.0       # seconds
step: null        # seconds between windows; null for no overlap
bands: null       # such as "{mu:[8,12],beta:[18,26]}"; null for delta to gamma, up to 45 Hz
channels: null    # names; null for all EEG channels
sfreq: null       # hertz, for files that do not state their rate
unit: null        # V, mV, uV or nV, for files that do not state theirs
variable: null    # the signal's name in .npz and .mat files, or the stream's in XDF
allow_truncated: false  # read files that hold less than they claim
bad_channels: null  # those that a file marks: drop (null), interpolate or keep
device: auto      # auto, cpu, cuda or cuda:N
progress: true
