"""Translates the PTX that NVRTC emits into C, so that a device's own instructions run on the CPU.

It knows the instructions that our kernels and CuPy's elementwise ones use, and refuses the rest.
Every instruction adds one to its thread's clock.
"""

import functools
import re
from dataclasses import dataclass

from tests.cuda.simulator import build

_ENTRY = re.compile(r"\.entry (\w+)\((.*?)\)[^{]*\{(.*?)\n\}\n(?=\s*(?:\.|$))", re.DOTALL)
_VARIABLE = re.compile(r"\.(\w+) +\.align (\d+) \.(\w+)\s+([\w$]+)(?:\[(\d*)\])?(?: = (.*))?")
_STATEMENT = re.compile(r"\s*([{}]|[\w$]+:|[^;]+;)")
_OPERAND = re.compile(r"\{[^}]*\}|\[[^\]]*\]|[^,\s]+")
_TYPE = re.compile(r"[usbf](8|16|32|64)|pred")
_SPECIAL = {
    "%tid.x": "grid.thread",
    "%ntid.x": "grid.threads",
    "%ctaid.x": "grid.block",
    "%nctaid.x": "grid.blocks",
}
# What an instruction gives, from operands that are all of its own type.
_PLAIN = {
    "abs": "{0} < 0 ? -{0} : {0}",
    "add": "{0} + {1}",
    "and": "{0} & {1}",
    "brev": "reverse_bits({0})",
    "div": "{1} || {is_float} ? {0} / {1} : -1",
    "fma": "fma({0}, {1}, {2})",
    "max": "{0} > {1} ? {0} : {1}",
    "min": "{0} < {1} ? {0} : {1}",
    "neg": "-{0}",
    "or": "{0} | {1}",
    "popc": "__builtin_popcountll({0})",
    "prmt": "permute({0}, {1}, {2})",
    "rem": "{1} ? {0} % {1} : {0}",
    "sub": "{0} - {1}",
    "xor": "{0} ^ {1}",
}
_RELATIONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_ROUNDINGS = {"rni": "nearbyint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_ATOMICS = {
    "add": "old + {0}",
    "cas": "old == {0} ? {1} : old",
    "max": "old > {0} ? old : {0}",
    "or": "old | {0}",
}


@dataclass
class Module:
    library: object
    parameter_sizes: dict  # by kernel


@functools.cache
def load(ptx):
    ptx = re.sub(r"//.*", "", ptx)
    entries = _ENTRY.findall(ptx)
    kernels = [_Kernel(ptx, *entry) for entry in entries]
    shared_bytes = max((kernel.shared_bytes for kernel in kernels), default=0)
    source = f'#define SHARED_BYTES {shared_bytes}\n#include "ptx.h"\n'
    source += "".join(kernel.text for kernel in kernels)
    flags = "-O1", "-fwrapv", "-ffp-contract=off", "-w"
    library = build.kernel_library(build.object_file(source, "c", *flags))
    return Module(library, {kernel.name: kernel.parameter_sizes for kernel in kernels})


def _bits(kind):
    return 8 if kind == "pred" else int(kind[1:])


def _wider(kind):
    return f"{'s' if kind[0] == 's' else 'u'}{2 * _bits(kind)}"


def _identifier(name):
    return "_" + re.sub(r"\W", "_", name)


@dataclass
class _Instruction:
    name: str
    modifiers: list
    kinds: list
    operands: list

    @property
    def kind(self):
        return self.kinds[-1]


class _Kernel:
    def __init__(self, module, name, parameters, body):
        self.name = name
        self.parameter_sizes = []
        self.shared_bytes = 0
        self._symbols = dict(_SPECIAL)
        lines = [f"void enter_{name}(void** arguments) {{", "u64 clock = 0;"]
        for parameter in filter(str.strip, parameters.split(",")):
            kind, symbol, count = re.search(
                r"\.([usbf]\d+).*?(\w+_param_\d+)(?:\[(\d+))?", parameter
            ).groups()
            self._symbols[symbol] = f"(u64)arguments[{len(self.parameter_sizes)}]"
            self.parameter_sizes.append(_bits(kind) // 8 * int(count or 1))
        for declaration in re.findall(r"^(\.(?:global|const|shared) .*);", module, re.MULTILINE):
            if _VARIABLE.match(declaration)[4] in body:
                lines.append(self._variable(declaration))
        lines += [self._statement(text.rstrip(";")) for text in _STATEMENT.findall(body)]
        self.text = "\n".join([*lines, "}\n"])

    def _statement(self, text):
        if text in "{}":
            return text
        if text.endswith(":"):
            return f"{_identifier(text[:-1])}:;"
        if text.startswith(".pragma"):
            return ""
        if text.startswith(".reg"):
            return self._registers(text)
        if text.startswith("."):
            return self._variable(text)
        negation, guard, opcode, operands = re.fullmatch(
            r"(?:@(!?)(\S+)\s+)?(\S+)\s*(.*)", text, re.DOTALL
        ).groups()
        name, *modifiers = opcode.split(".")
        kinds = list(filter(_TYPE.fullmatch, modifiers))
        instruction = _Instruction(name, modifiers, kinds, _OPERAND.findall(operands))
        translate = self._plain if name in _PLAIN else getattr(self, f"_{name}", None)
        if translate is None:
            raise NotImplementedError(f"the simulator lacks the PTX instruction {text}")
        condition = f"if ({negation}{_identifier(guard)}) " if guard else ""
        return f"++clock; {condition}{{ {translate(instruction)} }}"

    def _registers(self, text):
        kind, names = re.fullmatch(r"\.reg\s*\.(\w+)\s+(.*)", text).groups()
        if many := re.fullmatch(r"(.*)<(\d+)>", names):
            names = ",".join(f"{many[1]}{number}" for number in range(int(many[2])))
        identifiers = (_identifier(name.strip()) for name in names.split(","))
        return f"u{_bits(kind)} {', '.join(identifiers)};"

    def _variable(self, text):
        space, alignment, kind, name, count, value = _VARIABLE.match(text).groups()
        if space == "shared":
            start = self.shared_bytes + -self.shared_bytes % int(alignment)
            self._symbols[name] = str(start)
            self.shared_bytes = start + _bits(kind) // 8 * int(count or 1)
            return ""
        self._symbols[name] = f"(u64){_identifier(name)}"
        storage = "" if space == "local" else "static "
        declared = f"{storage}{kind} {_identifier(name)}[{count or 1}] __attribute__((aligned(16)))"
        return f"{declared} = {{{value.strip('{}')}}};" if value else f"{declared};"

    # Operands

    def _read(self, operand, kind):
        if operand.startswith("!"):
            return f"!{self._read(operand[1:], kind)}"
        if re.fullmatch(r"0[fd][0-9A-F]+", operand):
            bits = f"0x{operand[2:]}ull"
        elif re.match(r"-?\d", operand):
            bits = f"{operand.rstrip('U')}ull"
        else:
            bits = self._symbols.get(operand) or _identifier(operand)
        if kind[0] == "f":
            return f"REINTERPRET(u{kind[1:]}, {kind}, {bits})"
        return f"({bits} != 0)" if kind == "pred" else f"(({kind}){bits})"

    def _write(self, operand, kind, value):
        if operand == "_":
            return ""
        if kind[0] == "f":
            return f"{_identifier(operand)} = REINTERPRET({kind}, u{kind[1:]}, {value});"
        return f"{_identifier(operand)} = ({kind})({value});"

    def _sources(self, op, *kinds):
        kinds = kinds or [op.kind] * (len(op.operands) - 1)
        return [self._read(*pair) for pair in zip(op.operands[1:], kinds, strict=True)]

    def _result(self, op, value, kind=None):
        return self._write(op.operands[0], kind or op.kind, value)

    def _pointer(self, op, operand, count=1):
        base, _, offset = operand.strip("[]").partition("+")
        address = f"{self._read(base, 'u64')} + {offset or 0}"
        if "shared" in op.modifiers:
            address = f"(u64)shared_memory + (u32)({address})"
        size = 1 if "param" in op.modifiers else count * _bits(op.kind) // 8
        return f"{op.kind}* at = ({op.kind}*)aligned({address}, {size});"

    # Arithmetic

    def _plain(self, op):
        is_float = int(op.kind[0] == "f")
        return self._result(op, _PLAIN[op.name].format(*self._sources(op), is_float=is_float))

    def _not(self, op):
        return self._result(op, f"{'!' if op.kind == 'pred' else '~'}{self._sources(op)[0]}")

    def _mul(self, op):
        kind = _wider(op.kind) if "wide" in op.modifiers else op.kind
        left, right = (self._read(operand, op.kind) for operand in op.operands[1:3])
        value = f"{left} * {right}"
        if "wide" in op.modifiers or "hi" in op.modifiers:
            value = f"({_wider(op.kind)}){value}"
        if "hi" in op.modifiers:
            value = f"({value} >> {_bits(op.kind)})"
        if op.name == "mad":
            value += f" + {self._read(op.operands[3], kind)}"
        return self._result(op, value, kind)

    _mad = _mul

    def _shl(self, op):
        value, by = self._sources(op, op.kind, "u32")
        return self._result(op, f"{by} < {_bits(op.kind)} ? {value} << {by} : 0")

    def _shr(self, op):
        value, by = self._sources(op, op.kind, "u32")
        return self._result(op, f"{by} < {_bits(op.kind)} ? {value} >> {by} : -({value} < 0)")

    def _bfi(self, op):
        sources = self._sources(op, op.kind, op.kind, "u8", "u8")
        return self._result(op, f"insert_field({', '.join(sources)})")

    def _bfe(self, op):
        assert op.kind[0] == "u"
        value, start, length = self._sources(op, op.kind, "u8", "u8")
        return self._result(op, f"{value} >> {start} & field_mask({length})")

    def _clz(self, op):
        (value,) = self._sources(op)
        return self._result(op, f"{_bits(op.kind)} - ({value} ? 64 - __builtin_clzll({value}) : 0)")

    def _bfind(self, op):
        assert op.modifiers == ["shiftamt", "u32"]
        (value,) = self._sources(op)
        return self._result(op, f"{value} ? __builtin_clz({value}) : -1")

    def _setp(self, op):
        left, right = self._sources(op)
        relation = op.modifiers[0]
        is_unordered = f"isunordered((f64){left}, (f64){right})"
        if relation == "nan":
            return self._result(op, is_unordered, "pred")
        holds = f"{left} {_RELATIONS[relation[:2]]} {right}"
        if op.kind[0] == "f":
            holds = f"{is_unordered} ? {int(relation.endswith('u'))} : {holds}"
        return self._result(op, holds, "pred")

    def _selp(self, op):
        return self._result(op, "{2} ? {0} : {1}".format(*self._sources(op, *op.kinds * 2, "pred")))

    def _cvt(self, op):
        to, source = op.kinds
        (value,) = self._sources(op)
        if op.modifiers[0] in _ROUNDINGS:
            value = f"{_ROUNDINGS[op.modifiers[0]]}({value})"
        if source[0] == "f" and to[0] != "f":
            least = -(1 << _bits(to) - 1) if to[0] == "s" else 0
            value = f"clamped({value}, {least}.0, {least + (1 << _bits(to)) - 1}.0)"
        return self._result(op, value, to)

    # Moves and memory

    def _mov(self, op):
        target, source = op.operands
        parts = _OPERAND.findall((target if "{" in target else source).strip("{}"))
        bits = _bits(op.kind) // len(parts)
        if "{" in target:
            value = self._read(source, op.kind)
            return "".join(
                self._write(part, f"u{bits}", f"{value} >> {i * bits}")
                for i, part in enumerate(parts)
            )
        if "{" in source:
            values = (self._read(part, f"u{bits}") for part in parts)
            return self._result(
                op, " | ".join(f"(u64){value} << {i * bits}" for i, value in enumerate(values))
            )
        return self._result(op, self._read(source, op.kind))

    def _cvta(self, op):
        sign = "-" if "to" in op.modifiers else "+"
        offset = f" {sign} (u64)shared_memory" if "shared" in op.modifiers else ""
        return self._result(op, self._sources(op)[0] + offset)

    def _ld(self, op):
        targets = _OPERAND.findall(op.operands[0].strip("{}"))
        loads = (self._write(target, op.kind, f"at[{i}]") for i, target in enumerate(targets))
        return self._pointer(op, op.operands[1], len(targets)) + "".join(loads)

    def _st(self, op):
        values = _OPERAND.findall(op.operands[1].strip("{}"))
        stores = (f"at[{i}] = {self._read(value, op.kind)};" for i, value in enumerate(values))
        return self._pointer(op, op.operands[0], len(values)) + "".join(stores)

    def _atom(self, op):
        values = (self._read(operand, op.kind) for operand in op.operands[2:])
        changed = _ATOMICS[op.modifiers[-2]].format(*values)
        update = f"{op.kind} old = *at; *at = {changed};"
        return (
            f"grid_atomic(); {self._pointer(op, op.operands[1])} {update} {self._result(op, 'old')}"
        )

    # Control, and what threads do together

    def _bra(self, op):
        return f"goto {_identifier(op.operands[0])};"

    def _ret(self, _):
        return self._together("return;")

    def _bar(self, _):
        return self._together("grid_barrier();")

    def _vote(self, op):
        assert "ballot" in op.modifiers
        predicate, mask = self._sources(op, "pred", "u32")
        return self._together(self._result(op, f"grid_ballot({mask}, {predicate})"))

    def _shfl(self, op):
        value, lane, _, mask = self._sources(op)
        lane = {"idx": lane, "bfly": f"(grid.thread ^ {lane})"}[op.modifiers[1]]
        heard = f"grid_exchange({mask}, {value})[{lane} & 31]"
        return self._together(self._write(op.operands[0].partition("|")[0], op.kind, heard))

    def _together(self, statement):
        return f"grid.clock += clock; clock = 0; {statement}"
