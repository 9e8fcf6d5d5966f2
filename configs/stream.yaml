defaults:
  - _self_

model: ???        # a causal model's folder, as train writes with causal=true
source: ???       # the name of the Lab Streaming Layer stream (needs the extra)
name: eegtorch    # of the stream of probabilities that is published; null for none
step: null        # seconds between decisions; null for the model's, or 0.25 for a cued one
markers: null     # the name of a marker stream: decide at its cues, and not at each step
cues: null        # markers to classify, if they differ from those of the training data
channels: null    # names of all the source's channels, if it gives none or wrong ones
unit: null        # V, mV, uV or nV, if the source does not state it
jitter: null      # seconds that time stamps may jump with no sample lost; null to follow them
timeout: 30.0     # seconds to look for the source at first; once lost, it is awaited for ever
duration: null    # seconds after which to stop; null runs until interrupted
allow_lookahead: false  # take a model with zero-phase filters all the same
device: cpu       # or auto, cuda, cuda:N or mps
trust: []         # your own packages that the model's stages may be imported from
