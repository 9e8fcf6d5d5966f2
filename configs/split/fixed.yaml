# One split that you name: subjects, sessions or recordings, by name or glob
_target_: eegtorch.data.split_fixed
within_subject: false
test: null   # null takes the recordings with test or eval in their path
train: null  # null takes all the others
