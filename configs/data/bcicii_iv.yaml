# Self-paced key presses: set IV of BCI competition II
_target_: eegtorch.data.load_key_presses
root: ???
