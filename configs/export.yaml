defaults:
  - _self_

model: ???        # a model's folder, such as runs/motor/models/S001
output: ???       # FILE.onnx (needs the extra), or FILE.pt2 for torch.export.load
logits: false     # leave out the softmax
overwrite: false
trust: []         # your own packages that the model's stages may be imported from
