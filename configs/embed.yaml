defaults:
  - _self_

model: ???        # a model's or an encoder's folder
input: ???        # a recording, or a folder of them
output: ???       # folder for the arrays, their tables and the picture
overwrite: false  # replace results that exist; otherwise finished files are kept
cues: null        # event labels to cut at, if they differ from those of the training data
labels: null      # new names for the recordings' own labels
subject_pattern: null  # a regular expression whose first group finds the person in a path
step: null        # seconds: slide the model's window along the recording and ignore cues
adaptation: null  # recording or running, for a model that aligns; null for its own
channels: null    # names to read, of any kind; null for the model's, or for an encoder the EEG
sfreq: null       # hertz, for files that do not state their rate
unit: null        # V, mV, uV or nV, for files that do not state theirs
variable: null    # the signal's name in .npz and .mat files, or the stream's in XDF
allow_truncated: false  # read files that hold less than they claim
bad_channels: null  # those that a file marks: drop (null), interpolate or keep
device: auto      # auto, cpu, cuda, cuda:N or mps
batch_size: 256   # windows read and computed at once
trust: []         # your own packages that the model's stages may be imported from
progress: true
