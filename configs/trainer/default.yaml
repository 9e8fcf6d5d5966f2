# Gradient tuning with early stopping
max_epochs: 30            # 0 keeps the closed-form fit; so does null, but for init, a network, ...
epochs_on_request: 8      # ... or a changed option of tuning, which each get so many
batch_size: 32
sample_size: null         # a larger training set gives a class-balanced sample, afresh each epoch
fit_memory: 0.25          # gigabytes of input on which one stage is fitted, in a large training set
balanced_batches: false   # draw each batch evenly from classes, then corpora, then subjects
balance_subjects: false   # weigh the classes alike within each subject, so that who it is tells nothing
lr: 0.001
weight_decay: 0.0
gradient_clip_val: null
class_weight: balanced    # or null
validation_fraction: 0.2  # of each training fold, for early stopping; 0 runs every epoch
patience: 10              # epochs without a lower validation loss
refit: true               # then train again on the whole fold, for the best number of epochs
freeze: []                # stages that tuning leaves as they are, such as [encoder] or [network.blocks.0]
linear_probe: false       # freeze all but the last layer, which starts afresh
stage_lr: null            # a learning rate of their own for some stages, such as {encoder:1e-4}
accelerator: auto         # auto, cpu, cuda or mps
devices: 1                # processes on each node, which divide every batch; a GPU each
num_nodes: 1
num_workers: 0            # processes that read batches while the last ones are trained on
prefetch_factor: 2        # batches that each of them reads ahead
compile: false            # torch.compile the model for tuning
capture: false            # on CUDA, replay the model's passes from graphs; no GPU has run it
precision: 32-true        # or bf16-mixed, 16-mixed
progress: true
tensorboard: false
splices: null             # for seizures labelled by frame: how batches are spliced; see docs/seizures.md
augment:
  time_shift: 0.0         # seconds, at most, either way
  noise: 0.0              # times each channel's standard deviation
  channel_dropout: 0.0    # probability
  time_mask: 0.0          # seconds, at most
  gain: 0.0               # decibels, at most, either way
  polarity: 0.0           # probability that the sign is turned
  mirror: 0.0             # probability that the hemispheres change places
  tilt: 0.0               # decibels an octave, at most, either way
  stretch: 0.0            # octaves of speed, at most, either way
  background: 0.0         # probability that a trial of the first class is mixed in
  amplify: 0.0            # probability that a small trial of that class is raised to its median size
  artifacts: 0.0          # probability of simulated chewing, blinks, mains or a faulty electrode
  discharges: 0.0         # probability that a seizure gives way to background with a simulated one
  recombine: 0            # pieces: half of the trials are put together from others of their class
  mixup: 0.0              # alpha of the beta distribution by which trials and labels are mixed
  transforms: null        # your own, by name, each with its class under _target_
# Each of these takes a class under _target_, with its arguments beside it.
logger: null              # one, or several by name
callbacks: null           # by name
optimizer: null           # null is AdamW
scheduler: null           # its key `interval` is epoch or step
loss: null                # null is cross-entropy
strategy: null            # or a name; null is DDP on several devices
# Any other argument of Lightning's Trainer goes here too, such as accumulate_grad_batches.
