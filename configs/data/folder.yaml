# Your own recordings and event names
_target_: eegtorch.data.load_folder
root: ???
events: null  # [left,right], or {T1:left,T2:right}
labels: null  # new names for the recordings' own labels; marks like 'rest start' and 'rest end' make a span
tmin: 0.5
tmax: 3.5
window: null  # seconds: sliding windows within the events, in place of one trial each
step: null
grid: event  # those windows count from the start of each event, or of the recording
channels: null
missing_channels: null  # for several montages: interpolate those that a file lacks, or leave them zero
sfreq: null
subjects: null
pattern: null
subject_pattern: null
unit: null  # V, mV, uV or nV, for files that do not state theirs
variable: null
allow_truncated: false
bad_channels: drop  # those that a file marks: drop, interpolate or keep
allow_copies: false  # take recordings that look like filtered or cropped copies of each other
memory: 0.25  # gigabytes: larger sets of trials go to a temporary file; null for no limit
session_pattern: null  # by default a name such as ses-01, session2 or day3 in the path
target: null  # what labels the trials: folder, or a column of participants.tsv or the events tables
classes: null  # the target's values to use: [HC,PD], or {HC:control,PD:patient}
regression: false  # the target is a quantity
