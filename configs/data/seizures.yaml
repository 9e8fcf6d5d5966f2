# A seizure corpus as downloaded: SzCORE, BIDS, CHB-MIT, Siena or TUSZ
_target_: eegtorch.data.load_seizures
root: ???         # or several, as [A,B,C]
window: 4.0
step: null
frame: null       # seconds for each label, for a model that labels every frame of its window
sfreq: 256.0
montage: longitudinal  # null takes the recordings' channels as they are
labels: null      # what your own labels mean: {event:sz,onset:sz_onset,offset:sz_offset,aura:bckg}
verdicts: null    # the table that a scan's review.html saved; null for any verdicts.tsv in root
subjects: null
pattern: null
subject_pattern: null
min_seizures: 0
unlabelled: skip  # or background
preictal: null    # seconds: predict seizures from the period before them
horizon: 300.0
clearance: 3600.0
memory: 1.0       # gigabytes; more stays in the files
unit: null
allow_truncated: false
channels: null    # names to derive the montage from; null for the EEG
bad_channels: drop
allow_copies: false
shortest: null    # seconds: a recording from this long up to a window is mirrored to fill one
random_crops: false  # in tuning, cut each window afresh, up to half a step from its place
