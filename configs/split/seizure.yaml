# Within each patient, leave one seizure's recording out
_target_: eegtorch.data.split_by_seizure
within_subject: true
