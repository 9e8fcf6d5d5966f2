"""MNE epochs through eegtorch's layers in a module of your own. A second run resumes."""

from pathlib import Path

import hydra
import lightning
import mne
import torch
from lightning.pytorch.callbacks import ModelCheckpoint

from eegtorch import models, training


class Decoder(lightning.LightningModule):
    def __init__(self, pipeline, lr):
        super().__init__()
        self.pipeline, self.lr = pipeline.train(), lr

    def training_step(self, batch):
        return torch.nn.functional.cross_entropy(self.pipeline(batch[0]), batch[1])

    def predict_step(self, batch):
        return self.pipeline(batch[0]).softmax(-1)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), self.lr)


@hydra.main(".", "own_training", "1.3")
def main(config):
    epochs = mne.read_epochs(config.epochs)
    data = training.EEGDataModule(epochs[:-20], test=epochs[-20:], validation_fraction=0)
    pipeline = models.Pipeline(config.stages, sfreq=data.train.sfreq)
    decoder = Decoder(pipeline.fit(data.train.x, data.train.y), config.lr)
    saver, last = ModelCheckpoint(".", "last", enable_version_counter=False), Path("last.ckpt")
    trainer = lightning.Trainer(callbacks=saver, **config.trainer)
    trainer.fit(decoder, data, ckpt_path=last if last.exists() else None)
    torch.save(torch.cat(trainer.predict(decoder, data)), "probabilities.pt")


main()
