# PhysioNet's motor movement and imagery recordings
_target_: eegtorch.data.load_eegmmidb
root: ???
runs: [3, 4, 7, 8, 11, 12]
subjects: null
tmin: 0.5
tmax: 3.5
window: null  # seconds: sliding windows within the movements, in place of one trial each
step: null
grid: event  # those windows count from the start of each event, or of the recording
channels: null
sfreq: 160.0
download: false
mirror: null
memory: 0.25  # gigabytes: larger sets of trials go to a temporary file; null for no limit
