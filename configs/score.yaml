defaults:
  - _self_

predictions: ???  # the output folder of eegtorch predict
output: ???       # folder for the events, their scores and the curve
reference: null   # folder of labels, laid out as the recordings were; null for those the scan found
verdicts: null    # the table that review.html saved; null for any verdicts.tsv in reference
labels: null      # what your own labels mean: {GTCS:sz,over:sz_offset}, or {spindle1:spindle}
unlabelled: skip  # skip recordings without labels, or take them for background
overlap: 0.2      # events other than seizures match if they share this part of their union
detection:        # how probabilities become events; null keeps the scan's value
  smoothing: null
  threshold: null
  release: null
  merge_gap: null
  min_duration: null
