"""Compile the Triton kernels for sm_80, sm_86 and sm_90, and print a line of JSON for each. Needs no GPU.

usage: compile_ahead.py [--all]

The architectures take turns at a kernel's variants. With --all, each compiles all of them.
"""

import itertools
import json
import sys

import torch
import triton
from opticlear_backend.morphology.triton import kernels as triton_kernels
from opticlear_backend.morphology.triton.launch import TILES
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource, make_backend
from triton.runtime.jit import JITFunction, create_function_from_signature

CAPABILITIES = (80, 86, 90)
POINTERS = {
    "select": ("{}", "i32", "{}", "{}", "i32"),
    "scatter": ("{}", "i32", "i32", "{}"),
    "gather": ("{}", "i32", "i32", "{}"),
    "row_distance": ("u8", "i16"),
    "within_disc": ("i16", "i32", "u8"),
    "peel": ("u8", "u8"),
}


def variants(kernel, pointers):
    """Each tile shape once, and each type and each switch in every combination on the first shape."""
    switches = [p.name for p in kernel.params if p.is_constexpr and p.name not in ("ROWS", "COLUMNS")]
    types = ("fp32", "fp64") if "{}" in pointers else ("",)
    forms = list(itertools.product(types, itertools.product((False, True), repeat=len(switches))))
    for (kind, values), tile in [
        *itertools.product(forms, TILES[:1]),
        *itertools.product(forms[:1], TILES[1:]),
    ]:
        signature = {p.name: "constexpr" if p.is_constexpr else "i32" for p in kernel.params}
        signature |= {name: "*" + p.format(kind) for name, p in zip(kernel.arg_names, pointers, strict=False)}
        yield signature, dict(zip(switches, values, strict=True), ROWS=tile[0], COLUMNS=tile[1]), tile[2]


def cache_keys(kernel, pointers, backend):
    """How many keys Triton's launcher gives for the sizes and alignments that it would specialize on."""
    bind = create_function_from_signature(kernel.signature, kernel.params, backend)
    keys = set()
    for size in (1, 16, 17, 4096):
        arguments = [8 if p.is_constexpr else size for p in kernel.params]
        arguments[: len(pointers)] = [torch.zeros(5000)[size:]] * len(pointers)
        keys.add(str(bind(*arguments)[1]))
    return len(keys)


def compiled(kernel, capability, signature, constants, warps):
    target = GPUTarget("cuda", capability, 32)
    code = triton.compile(ASTSource(kernel, signature, constants), target, {"num_warps": warps}).asm
    return {
        "kernel": kernel.__name__,
        "capability": capability,
        "binary": code["cubin"][:4] == b"\x7fELF" and f".target sm_{capability}" in code["ptx"],
        "shared_memory": ".shared" in code["ptx"],
        "cache_keys": cache_keys(kernel, POINTERS[kernel.__name__], make_backend(target)),
    }


if __name__ == "__main__":
    for name, kernel in vars(triton_kernels).items():
        if isinstance(kernel, JITFunction) and not name.startswith("_"):
            for number, variant in enumerate(variants(kernel, POINTERS[name])):
                for capability in CAPABILITIES if "--all" in sys.argv else [CAPABILITIES[number % 3]]:
                    print(json.dumps(compiled(kernel, capability, *variant)))
