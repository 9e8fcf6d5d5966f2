"""A second device, whose tensors hold real values and obey CUDA's rules.

Its tensors lie in host memory, and each of its operations is the CPU's. Only those that CUDA has
exist, and they refuse a CPU tensor wherever CUDA does. ``LEDGER`` counts what would cost time on a
GPU. A process cannot take the device back, so ``make test-slow`` runs its checks apart.
"""

import contextlib
import math
import threading
import traceback
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import torch
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

NAME = "standin"
MOST_EIGENPROBLEMS = 32_000  # in one call; cuSOLVER is reported to fail above about so many

# On a GPU these return only when it has caught up, as the host needs a value, a size or a status.
_WAITS = {
    *("_local_scalar_dense", "equal", "nonzero", "masked_select", "bincount", "repeat_interleave"),
    *("_unique2", "unique_dim", "unique_consecutive"),
    *("_linalg_eigh", "_linalg_svd", "linalg_eig", "_linalg_eigvals"),
}
_INDEXES = {"index", "index_put", "index_put_", "_index_put_impl_"}
_TAKES_A_CPU_NUMBER = {"fill_", "masked_fill_", "index_fill_", "where", *_INDEXES}
_LAUNCHES_NOTHING = {"empty", "empty_strided", "resize_", "_local_scalar_dense"}


@dataclass
class Ledger:
    """What has been asked of the device.

    ``largest`` is the most bytes of one result, beyond which the device is out of memory.
    ``is_like_mps`` takes float64 and the eigensolvers away. While a graph is being captured,
    ``recording`` has a function for each kernel that runs it again on the same memory.
    """

    kernels: Counter = field(default_factory=Counter)
    waits: Counter = field(default_factory=Counter)
    threads: set = field(default_factory=set)
    in_tf32: Counter = field(default_factory=Counter)
    uploaded: int = 0
    largest: float = math.inf
    is_like_mps: bool = False
    recording: list | None = None
    sync_debug_mode: str | int = 0

    @contextlib.contextmanager
    def fresh(self, **limits):
        """Counts from nothing, and leaves the counts to be read."""
        vars(self).update(vars(Ledger(**limits)))
        try:
            yield self
        finally:
            self.largest, self.is_like_mps = math.inf, False


LEDGER = Ledger()


def why_not():
    """What this torch lacks of the private parts that the device is made of, or None."""
    registration = torch.utils.backend_registration
    parts = {
        "_setup_privateuseone_for_python_backend": registration,
        "_DummyBackendModule": registration,
        "_construct_storage_from_data_pointer": torch._C,
        "_acc": torch._C,
    }
    absent = [name for name, owner in parts.items() if not hasattr(owner, name)]
    return f"torch {torch.__version__} has no {absent[0]}" if absent else None


def create():
    """Register the device, and return it."""
    registration = torch.utils.backend_registration

    class Backend(registration._DummyBackendModule):
        get_rng_state = staticmethod(lambda device=None: torch.get_rng_state())
        set_rng_state = staticmethod(lambda state, device=None: None)
        get_amp_supported_dtype = staticmethod(lambda: [torch.float16, torch.bfloat16])

    registration._setup_privateuseone_for_python_backend(NAME, Backend())
    _KEPT.append(library := torch.library.Library("aten", "IMPL"))
    for operation in _operations_of_cuda():
        library.impl(operation, _implementation(operation), "PrivateUse1")
    clone = torch.UntypedStorage.clone  # for deepcopy, which would ask the device to allocate
    torch.UntypedStorage.clone = lambda s: (
        _alias(s.host.clone()) if hasattr(s, "host") else clone(s)
    )
    return torch.device(NAME, 0)


_KEPT = []


def _operations_of_cuda():
    has = torch._C._dispatch_has_kernel_for_dispatch_key
    for name in torch._C._dispatch_get_all_op_names():
        space, _, rest = name.partition("::")
        packet, _, overload = rest.partition(".")
        # The last three choose a device's routine in C++, and know nothing of this one.
        is_needed = has(name, "CUDA") or packet in ("copy_", "convolution", "convolution_backward")
        if space == "aten" and is_needed and not has(name, "CompositeImplicitAutograd"):
            yield getattr(getattr(torch.ops.aten, packet), overload or "default")


def _as_the_cpu(operation, *arguments, **options):
    """For those that change a tensor's layout, and read none of its values."""
    cpu = torch._C.DispatchKeySet(torch._C.DispatchKey.CPU)
    return operation.redispatch(cpu, *arguments, **options)


def _implementation(operation):
    if operation is torch.ops.aten.set_.source_Storage:
        return lambda x, storage: _point(x, storage, 0, [storage.nbytes() // x.itemsize], [1])
    if operation.is_view or operation.overloadpacket.__name__ in ("set_", "is_set_to"):
        return partial(_as_the_cpu, operation)
    return _Kernel(operation)


def _alias(host):
    storage = torch._C._construct_storage_from_data_pointer(
        host.data_ptr(), torch.device(NAME, 0), host.nbytes()
    )
    storage.host = host
    return storage


def _point(x, storage, *layout):
    with torch._C._AutoDispatchBelowADInplaceOrView():
        _as_the_cpu(torch.ops.aten.set_.source_Storage_storage_offset, x, storage, *layout)
    return x


def _layout(x):
    return x.storage_offset(), x.shape, x.stride()


def _flagged_like(x, other):
    torch._C._set_conj(x, other.is_conj())
    torch._C._set_neg(x, other.is_neg())
    return x


def _on_device(host):
    if host._is_zerotensor():  # which has no memory
        host = torch.zeros(host.shape, dtype=host.dtype, device="cpu")
    shell = torch._C._acc.create_empty_tensor((0,), host.dtype)
    return _flagged_like(_point(shell, _alias(host.untyped_storage()), *_layout(host)), host)


def on_host(x):
    host = torch.empty(x.shape if x.numel() == 0 else 0, dtype=x.dtype, device="cpu")
    if hasattr(storage := x.untyped_storage(), "host"):
        host.set_(storage.host, *_layout(x))
    return _flagged_like(host, x)


def _caller():
    for frame, line in traceback.walk_stack(None):
        _, ours, file = frame.f_code.co_filename.rpartition("/eegtorch/")
        if ours and not file.endswith("precision.py"):
            return f"{file}:{line}"
    return "autograd"


@torch.no_grad()
def _again(run, arguments, options, result):
    for old, new in zip(tree_leaves(result), tree_leaves(run(*arguments, **options)), strict=True):
        if isinstance(old, torch.Tensor) and old is not new:
            old.copy_(new)


class _Kernel:
    def __init__(self, operation):
        self.operation, self.name = operation, operation.overloadpacket.__name__
        self.schema = operation._schema.arguments
        family = getattr(torch.ops.aten, self.name.rstrip("_"), operation.overloadpacket)
        self.takes_a_cpu_number = self.name in _TAKES_A_CPU_NUMBER or any(
            torch.Tag.pointwise in getattr(family, one).tags for one in family.overloads()
        )

    def __call__(self, *arguments, **options):
        given = dict(zip((one.name for one in self.schema), arguments, strict=False)) | options
        written = tree_leaves(
            [
                given.get(one.name)
                for one in self.schema
                if one.alias_info and one.alias_info.is_write
            ]
        )
        self._obey_cuda(given, written)
        twins = {}

        def lowered(value):
            if isinstance(value, torch.Tensor) and not value.is_cpu:
                return twins.setdefault(id(value), (value, on_host(value)))[1]
            return torch.device("cpu") if isinstance(value, torch.device) else value

        # A Python number in a tensor's place needs the overload that takes one.
        pairs = zip(self.schema, arguments, strict=False)
        has_number = any(
            str(a.type) == "Tensor" and isinstance(v, int | float | complex) for a, v in pairs
        )
        with torch.autocast("cpu", enabled=False):
            run = self.operation.overloadpacket if has_number else self.operation
            host_arguments, host_options = tree_map(lowered, (arguments, options))
            result = run(*host_arguments, **host_options)
        if LEDGER.is_like_mps:
            self._obey_mps([*(host for _, host in twins.values()), *tree_leaves(result)], given)
        if LEDGER.recording is not None and self.name not in _LAUNCHES_NOTHING:
            LEDGER.recording.append(partial(_again, run, host_arguments, host_options, result))
        if any(getattr(part, "nbytes", 0) > LEDGER.largest for part in tree_leaves(result)):
            raise torch.OutOfMemoryError(f"{NAME} is out of memory in {self.name}")
        for x, host in (twins[id(x)] for x in written if id(x) in twins):
            storage = x.untyped_storage()  # an out= or a resize_ may have moved it
            has_moved = storage.nbytes() != host.untyped_storage().nbytes()
            _point(x, _alias(host.untyped_storage()) if has_moved else storage, *_layout(host))
        known = {id(host): x for x, host in twins.values()} | {id(x): x for x in written}
        return tree_map_only(
            torch.Tensor, lambda x: known[id(x)] if id(x) in known else _on_device(x), result
        )

    def _obey_mps(self, tensors, given):
        if self.name == "copy_" and given["self"].is_cpu:
            tensors = []  # the source, which was made there, is no float64
        if any(getattr(x, "dtype", None) in (torch.float64, torch.complex128) for x in tensors):
            raise TypeError(f"Cannot convert a {NAME} Tensor to float64 dtype")
        if self.name in ("_linalg_eigh", "linalg_eig", "_linalg_eigvals", "_linalg_svd"):
            raise NotImplementedError(f"aten::{self.name} is not implemented for {NAME}")

    def _obey_cuda(self, given, written):
        wait = self.name if self.name in _WAITS else None
        indices = [i for i in given["indices"] if i is not None] if self.name in _INDEXES else []
        for value in tree_leaves(given):
            if isinstance(value, torch.Generator):
                raise RuntimeError(f"{self.name}: expected a generator of {NAME}, but found cpu")
            if not (isinstance(value, torch.Tensor) and value.is_cpu):
                continue
            if self.name == "copy_":
                is_upload = value is given["src"]
                LEDGER.uploaded += value.nbytes * is_upload
                if not given.get("non_blocking"):
                    wait = "upload" if is_upload else "download"
            elif any(value is index for index in indices):
                wait = "an index on the CPU"
            elif value.ndim or not self.takes_a_cpu_number or any(value is x for x in written):
                raise RuntimeError(
                    f"{self.name}: expected all tensors on one device, but found {NAME} and a CPU "
                    f"tensor of shape {tuple(value.shape)}"
                )
        if any(index.dtype == torch.bool and not index.is_cpu for index in indices):
            wait = "a mask as an index"
        if self.name == "_linalg_eigh" and given["A"].shape[:-2].numel() > MOST_EIGENPROBLEMS:
            raise RuntimeError("eigh: too many matrices for cuSOLVER")
        is_padding = self.name in ("reflection_pad1d_backward", "replication_pad1d_backward")
        if is_padding and max(given["self"].shape[:-1]) > 65_535:
            raise RuntimeError(f"{self.name}: invalid configuration argument")
        if wait and LEDGER.sync_debug_mode == "error":
            raise RuntimeError("called a synchronizing CUDA operation")
        if wait and LEDGER.recording is not None:
            raise RuntimeError(f"{wait} is not permitted when stream is capturing")
        if wait:
            LEDGER.waits[wait, _caller()] += 1
        if self.name not in _LAUNCHES_NOTHING:
            LEDGER.kernels[self.name] += 1
            LEDGER.threads.add(threading.get_ident())
        is_product = self.name in ("mm", "bmm", "addmm", "baddbmm", "baddbmm_")
        if is_product and torch.backends.cuda.matmul.fp32_precision == "tf32":
            LEDGER.in_tf32[self.name, _caller()] += 1


if __name__ == "__main__":
    raise SystemExit(why_not() and f"The stand-in device's checks are skipped: {why_not()}")
