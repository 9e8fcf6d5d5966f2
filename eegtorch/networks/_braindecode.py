"""One of braindecode's networks, with weights from the Hugging Face Hub or from a folder."""

import inspect
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import safetensors.torch
import torch
from torch import Tensor, nn

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch.core import check_signal
from eegtorch.core.channels import channel_key, check_names
from eegtorch.core.checks import check_count, check_positive, check_size
from eegtorch.core.stage import Summary
from eegtorch.errors import InputError, MissingFileError, brief
from eegtorch.filters import Resample
from eegtorch.models.internal import Context, construct, infer_arguments, parameters_of, resolve
from eegtorch.networks._surgery import copy_weights, output_layers

# These describe the data that a network was pretrained on, so the present data's take their place.
_OF_THE_DATA = ("n_chans", "chs_info", "n_times", "input_window_seconds", "n_outputs")
_RATES = {"Labram": 200.0, "CBraMod": 200.0}  # at which they were pretrained, in patches of 1 s
_LEAST_LOADED = 0.5


class Braindecode(Summary):
    """One of braindecode's networks as a stage, with pretrained weights and a new last layer.

    ``fit`` reads the weights, and gradients then tune them. The stage resamples to the rate that
    the network was pretrained at, and gives the channels' names to one that needs them, as LaBraM
    does. A saved model holds the whole network, and does not need the source again. No code is run
    from the source: its config may name classes of ``torch.nn`` and braindecode only.

    Args:
        architecture: A class in ``braindecode.models``, such as ``"Labram"`` or ``"CBraMod"``.
        channels: Names of the input's channels.
        sfreq: Sampling rate of the input in hertz.
        n_times: Samples in a trial.
        n_outputs: The number of classes.
        source: A name on the Hugging Face Hub, such as ``"braindecode/labram-pretrained"``, or a
            folder that the network's ``save_pretrained`` wrote. If None, the weights are random.
        unit: The volts that the network takes for 1. LaBraM and CBraMod take 1e-4.
        config: Arguments of the network, in place of the source's. Its ``sfreq`` is the rate to
            resample to.
    """

    def __init__(
        self,
        architecture: str,
        channels: Sequence[str],
        sfreq: float,
        n_times: int,
        n_outputs: int,
        *,
        source: str | None = None,
        unit: float = 1e-4,
        config: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self._name = f"braindecode.models.{architecture}"
        self._channels, self._sfreq = check_names("channels", channels), sfreq
        self._sizes = check_count("n_times", n_times), check_count("n_outputs", n_outputs)
        self._source, self._unit = source, check_positive("unit", unit)
        self._config, self._origin = dict(config or {}), ""
        resolve(self._name, ())
        if source is None or config is not None:  # or else the source's config is awaited
            self._build()

    def _build(self) -> None:
        cls = resolve(self._name, ())
        taken, given = parameters_of(cls), dict(self._config)
        for key, value in given.items():
            if isinstance(value, str) and key in taken and isinstance(taken[key].default, type):
                given[key] = resolve(value, ())
        rate = given.get("sfreq") or _RATES.get(cls.__name__, self._sfreq)
        self.resample = nn.Identity() if rate == self._sfreq else Resample(self._sfreq, rate)
        like = self.resample(torch.zeros(1, len(self._channels), self._sizes[0]))
        if cls.__name__ in _RATES and like.shape[-1] % (patch := given.get("patch_size", 200)):
            raise InputError(
                f"{cls.__name__} takes whole patches of {patch / rate:g} s, but the trials last "
                f"{like.shape[-1] / rate:g} s; cut them to a multiple of that"
            )
        given = infer_arguments(cls, given, like, Context(rate, self._channels, self._sizes[1]))
        try:
            with ignoring_warnings():  # such as LaBraM's, that it will need the channels' names
                self.network = construct(self._name, cls, given).train(self.training)
        except (TypeError, ValueError, RuntimeError, AssertionError) as error:
            raise InputError(
                f"{self._name} cannot be built ({brief(error)}); check architecture and config"
            ) from error
        takes_names = "ch_names" in inspect.signature(cls.forward).parameters
        names = [channel_key(name).upper() for name in self._channels]
        self._keywords = {"ch_names": names} if takes_names else {}

    def fit(self, x: Tensor, y: Tensor | None = None) -> Self:
        """Read the source's config and weights, if there is a source.

        Args:
            x: Training input, ``(trial, channel, time)``. Its values are not used.
            y: Not used.
        """
        if self._source is None:
            return self
        stored = json.loads(_fetched(self._source, "config.json").read_bytes())
        taken = parameters_of(resolve(self._name, ())).keys() - set(_OF_THE_DATA)
        self._config = {
            k: v for k, v in stored.items() if k in taken and v is not None
        } | self._config
        for record in filter(None, map(vars(self).get, ("_built_from", "_constructed_with"))):
            record[1].update(config=self._config, source=None)  # what a saved model is built from
        self._build()
        weights = safetensors.torch.load_file(_fetched(self._source, "model.safetensors"))
        renamed = getattr(self.network, "mapping", None) or {}
        weights = {renamed.get(key, key): value for key, value in weights.items()}
        if (own := getattr(self.network, "temporal_embedding", None)) is not None:
            longer = weights.get("temporal_embedding", own)  # LaBraM has a row for each second
            weights["temporal_embedding"] = longer[:, : own.shape[1]]
        share = copy_weights(weights, self.network, next(iter(output_layers(self.network)), None))
        if share < _LEAST_LOADED:
            raise InputError(
                f"only {share:.0%} of {self._name}'s weights are in {self._source}; check that "
                "architecture is the one that it holds, and that it takes these channels"
            )
        self._origin = f"{self._source} gave {share:.1%} of the weights before the last layer"
        return self.to(x.device, x.dtype)

    def output_channels(self, channels: object) -> None:
        """None, because logits are not channels.

        Args:
            channels: Names of the input's channels.
        """

    def forward(self, x: Tensor) -> Tensor:
        """Run the network.

        Args:
            x: Volts, ``(trial, channel, time)``.

        Returns:
            Logits, ``(trial, class)``.
        """
        check_signal(x, axes=("trial", "channel", "time"))
        check_size(x, -2, len(self._channels), "channels")
        check_size(x, -1, self._sizes[0], "samples")
        if not hasattr(self, "network"):
            raise InputError("the pretrained weights are not read yet; call fit(x) first")
        logits: Tensor = self.network(self.resample(x) / self._unit, **self._keywords)
        return logits


def _fetched(source: str, name: str) -> Path:
    if (folder := Path(source).expanduser()).is_dir():
        if not (folder / name).is_file():
            raise MissingFileError(f"{source} holds no {name}; give what save_pretrained wrote")
        return folder / name
    import huggingface_hub

    try:
        return Path(huggingface_hub.hf_hub_download(source, name))
    except Exception as error:  # the Hub's and its HTTP client's have no common base
        raise MissingFileError(
            f"{source} is no folder, and its {name} cannot be had from the Hugging Face Hub "
            f"({brief(error)}); check the name and the connection, or give a folder"
        ) from error
