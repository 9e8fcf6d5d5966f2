# One model for everyone; leave one corpus, such as a hospital's, out
_target_: eegtorch.data.split_by_corpus
within_subject: false
