# Any data set of MOABB (needs the extra)
_target_: eegtorch.data.load_moabb
dataset: ???  # such as BNCI2014_001
subjects: null
events: null
tmin: null
tmax: null
channels: null
sfreq: null
options: null
bad_channels: drop
memory: 0.25  # gigabytes: larger sets of trials go to a temporary file; null for no limit
