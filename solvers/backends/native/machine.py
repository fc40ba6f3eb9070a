"""From a `Graph` to a loop over points in machine code, by LLVM.

The loop is `run(parameters, inputs, outputs, count)`. Inputs and outputs are rows of `count` doubles,
and `count` is a positive multiple of LANES.
"""

import ctypes
import os
import struct
from functools import cache
from itertools import count, islice
from typing import Any

from solvers.backends.backend import Array
from solvers.backends.native.graph import Graph, Operation
from solvers.backends.native.rules import LIBRARY_FUNCTIONS, OF_ONE_NUMBER, OF_TWO_NUMBERS

LANES = 4
_NUMBERS, _TRUTHS, _BITS = f"<{LANES} x double>", f"<{LANES} x i1>", f"<{LANES} x i64>"
_INSTRUCTIONS = {
    "add": "fadd",
    "sub": "fsub",
    "mul": "fmul",
    "div": "fdiv",
    "neg": "fneg",
    "lt": "fcmp olt",
    "le": "fcmp ole",
    "eq": "fcmp oeq",
    "ne": "fcmp une",
}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil", "trunc": "trunc", "rint": "rint"}
_IN_LIBMVEC = {name: f"_ZGVdN4v_{name}" for name in ("exp", "expm1", "log", "log1p")} | {"pow": "_ZGVdN4vv_pow"}
"""The GNU C library's versions for four numbers at once, with AVX2. They are within four units of the last place."""
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


def assembly(graph: Graph, results: list[int]) -> str:
    """The loop in LLVM's language."""
    body = []
    for place in graph.needed_for(results):
        body += _instructions(graph, graph.operations[place], f"%v{place}")
    for row, place in enumerate(results):
        body += _address("%outputs", row, f"%out{row}")
        body.append(f"store {_NUMBERS} {_operand(graph, place)}, {_NUMBERS}* %out{row}, align 8")
    lines = [
        *(f"declare {_NUMBERS} @llvm.{name}.v{LANES}f64({_NUMBERS})" for name in _INTRINSICS.values()),
        *(f"declare double @{name}(double)" for name in OF_ONE_NUMBER),
        *(f"declare double @{name}(double, double)" for name in OF_TWO_NUMBERS),
        *(
            f"declare {_NUMBERS} @{_IN_LIBMVEC[name]}({', '.join([_NUMBERS] * (1 + (name in OF_TWO_NUMBERS)))})"
            for name in vector_functions()
        ),
        "define void @run(double* %parameters, double* %inputs, double* noalias %outputs, i64 %count) {",
        "start:",
        "br label %loop",
        "loop:",
        "%point = phi i64 [0, %start], [%next, %loop]",
        *body,
        f"%next = add i64 %point, {LANES}",
        "%more = icmp slt i64 %next, %count",
        "br i1 %more, label %loop, label %end",
        "end:",
        "ret void",
        "}",
    ]
    return "\n".join(lines)


def _operand(graph: Graph, place: int) -> str:
    value = graph.value_at(place)
    if value is None:
        return f"%v{place}"
    entry = f"i1 {int(value)}" if graph.is_truth(place) else f"double 0x{struct.pack('>d', value).hex()}"
    return f"<{', '.join([entry] * LANES)}>"


def _address(array: str, row: int, name: str) -> list[str]:
    return [
        f"{name}.row = mul i64 %count, {row}",
        f"{name}.index = add i64 {name}.row, %point",
        f"{name}.first = getelementptr double, double* {array}, i64 {name}.index",
        f"{name} = bitcast double* {name}.first to {_NUMBERS}*",
    ]


def _instructions(graph: Graph, operation: Operation, result: str) -> list[str]:
    name, operands = operation.name, [_operand(graph, place) for place in operation.operands]
    if name in ("number", "truth"):
        return []
    if name == "input":
        load = f"{result} = load {_NUMBERS}, {_NUMBERS}* {result}.at, align 8"
        return [*_address("%inputs", operation.detail, f"{result}.at"), load]
    if name == "parameter":
        return [
            f"{result}.at = getelementptr double, double* %parameters, i64 {operation.detail}",
            f"{result}.one = load double, double* {result}.at",
            f"{result}.lane = insertelement {_NUMBERS} undef, double {result}.one, i32 0",
            f"{result} = shufflevector {_NUMBERS} {result}.lane, {_NUMBERS} undef, <{LANES} x i32> zeroinitializer",
        ]
    if name in _INSTRUCTIONS:
        return [f"{result} = {_INSTRUCTIONS[name]} {_NUMBERS} {', '.join(operands)}"]
    if name in ("and", "or"):
        return [f"{result} = {name} {_TRUTHS} {', '.join(operands)}"]
    if name == "not":
        return [f"{result} = icmp eq {_TRUTHS} {operands[0]}, zeroinitializer"]
    if name == "select":
        return [f"{result} = select {_TRUTHS} {operands[0]}, {_NUMBERS} {operands[1]}, {_NUMBERS} {operands[2]}"]
    if name == "keep_bits":
        return [
            f"{result}.all = bitcast {_NUMBERS} {operands[0]} to {_BITS}",
            f"{result}.mask = fptosi {_NUMBERS} {operands[1]} to {_BITS}",
            f"{result}.kept = and {_BITS} {result}.all, {result}.mask",
            f"{result} = bitcast {_BITS} {result}.kept to {_NUMBERS}",
        ]
    if name in _INTRINSICS:
        return [f"{result} = call {_NUMBERS} @llvm.{_INTRINSICS[name]}.v{LANES}f64({_NUMBERS} {operands[0]})"]
    if name in vector_functions():
        arguments = ", ".join(f"{_NUMBERS} {each}" for each in operands)
        return [f"{result} = call {_NUMBERS} @{_IN_LIBMVEC[name]}({arguments})"]
    return _lane_by_lane(name, operands, result)


def _lane_by_lane(function: str, operands: list[str], result: str) -> list[str]:
    lines, filled = [], "undef"
    for lane in range(LANES):
        arguments = [f"{result}.{lane}.{k}" for k in range(len(operands))]
        for argument, operand in zip(arguments, operands, strict=True):
            lines.append(f"{argument} = extractelement {_NUMBERS} {operand}, i32 {lane}")
        lines.append(f"{result}.{lane} = call double @{function}({', '.join(f'double {each}' for each in arguments)})")
        following = result if lane == LANES - 1 else f"{result}.upto{lane}"
        lines.append(f"{following} = insertelement {_NUMBERS} {filled}, double {result}.{lane}, i32 {lane}")
        filled = following
    return lines


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def processor() -> tuple[str, str, str]:
    """The platform, the processor and its features."""
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


@cache
def vector_functions() -> tuple[str, ...]:
    """Those of `_IN_LIBMVEC` that this machine has. Code depends on them too."""
    triple, _, features = processor()
    if not (triple.startswith("x86_64") and "linux" in triple and "+avx2" in features.split(",")):
        return ()
    try:
        _llvm().load_library_permanently("libmvec.so.1")
    except RuntimeError:
        return ()
    return tuple(name for name, symbol in _IN_LIBMVEC.items() if _llvm().address_of_symbol(symbol))


def _target_machine() -> Any:
    triple, name, features = processor()
    relocation = "static" if triple.startswith("x86") else "default"
    return _llvm().Target.from_triple(triple).create_target_machine(name, features, opt=1, reloc=relocation, jit=True)


def _new_engine() -> Any:
    return _llvm().create_mcjit_compiler(_llvm().parse_assembly(""), _target_machine())


@cache
def is_available() -> bool:
    """LLVM ends the process if it cannot find a function, so they are all looked for first."""
    if os.name == "nt":  # There the code would need the compiler's own runtime library too.
        return False
    try:
        _llvm().check_jit_execution()
        _new_engine()  # The first engine makes the process's functions known to LLVM.
    except (ImportError, OSError, RuntimeError):
        return False
    return all(_llvm().address_of_symbol(name) for name in (*LIBRARY_FUNCTIONS, "floor", "ceil", "trunc", "rint"))


def object_code(text: str) -> bytes:
    module = _llvm().parse_assembly(text)
    module.triple = processor()[0]
    module.verify()
    return bytes(_target_machine().emit_object(module))


class Loop:
    """Object code, loaded. It runs without the interpreter's lock."""

    def __init__(self, code: bytes) -> None:
        self._code, self._engine = code, _new_engine()  # The function lives as long as these do.
        self._engine.add_object_file(_llvm().ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._run = _SIGNATURE(self._engine.get_function_address("run"))

    def __call__(self, parameters: Array, inputs: Array, outputs: Array) -> None:
        self._run(parameters.ctypes.data, inputs.ctypes.data, outputs.ctypes.data, inputs.shape[1])

    def for_each(self, parameters: Array, inputs: Array, outputs: Array) -> None:
        """Each array has a further, first axis."""
        addresses = (count(each.ctypes.data, each[0].nbytes) for each in (parameters, inputs, outputs))
        for three in islice(zip(*addresses, strict=True), len(inputs)):
            self._run(*three, inputs.shape[2])
