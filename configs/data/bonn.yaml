# The Bonn single-channel epilepsy segments
_target_: eegtorch.data.load_bonn
root: ???
sets: [Z, O, N, F, S]
