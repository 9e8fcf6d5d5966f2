defaults:
  - _self_

input: ???        # a recording, or a folder of them
output: ???       # folder for the cleaned recordings and their pages
overwrite: false  # replace results that exist; otherwise finished files are kept
format: fif       # fif or edf
low: 0.5          # hertz, of the high-pass; null for none
high: 45.0        # hertz, of the low-pass; null for none
notch: null       # hertz, of the mains
bad_channels: interpolate  # or drop, or keep
find_bad: true    # also look for flat, railed and noisy channels that the file does not mark
blinks: true      # remove them
channels: null    # names; null for all EEG channels
sfreq: null       # hertz, for files that do not state their rate
unit: null        # V, mV, uV or nV, for files that do not state theirs
variable: null    # the signal's name in .npz and .mat files, or the stream's in XDF
allow_truncated: false  # read files that hold less than they claim
progress: true
