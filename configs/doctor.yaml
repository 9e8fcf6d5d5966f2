defaults:
  - _self_

device: auto      # auto, cpu, cuda, cuda:N or mps
benchmark: true   # also time each check, on a batch of a usual size
only: null        # names of checks, such as [butterworth,dwt]; null for all
