"""C++ assertions that the kernels' structs and enums are what their Python mirrors say."""

import dataclasses
import enum

import numpy as np

from gpumc._backends.packing import dtype_of
from gpumc._kernel import abi

PRELUDE = """
template <class A, class B> constexpr bool kSame = false;
template <class A> constexpr bool kSame<A, A> = true;
#ifdef __CUDACC__
#define OFFSET(type, field) __INTADDR__(&((type*)0)->field)
#else
#define OFFSET __builtin_offsetof
#endif
"""
SCALARS = {
    "int32": "int",
    "uint32": "unsigned",
    "uint64": "unsigned long long",
    "float32": "float",
}


def c_name(c_type):
    if isinstance(c_type, abi.Pointer):
        return f"{'const ' * (not c_type.is_written)}{c_name(c_type.target)}*"
    if dataclasses.is_dataclass(c_type):
        return c_type.__name__
    dtype = np.dtype(c_type)
    return SCALARS[dtype.base.name] + "".join(f"[{length}]" for length in dtype.shape)


def offset_assertions(name, dtype):
    # A structured binding fails unless it names every field, even one that hides in padding.
    names = ", ".join(f"_{field}" for field in dtype.names)
    yield f"inline void count_fields({name}& value) {{ auto& [{names}] = value; }}"
    yield f'static_assert(sizeof({name}) == {dtype.itemsize}, "{name}");'
    for field, (kind, offset) in dtype.fields.items():
        yield f'static_assert(OFFSET({name}, {field}) == {offset}, "{name}::{field}");'
        yield f'static_assert(sizeof({name}::{field}) == {kind.itemsize}, "{name}::{field}");'


def scene_assertions():
    for name, kind in vars(abi).items():
        if getattr(kind, "__module__", None) != abi.__name__:
            continue
        if dataclasses.is_dataclass(kind):
            yield from offset_assertions(name, dtype_of(kind))
            for field, c_type in abi.c_types(kind).items():
                same = f"kSame<decltype({name}::{field}), {c_name(c_type)}>"
                yield f'static_assert({same}, "{name}::{field}");'
        elif isinstance(kind, enum.EnumType):
            for member_name, member in kind.__members__.items():
                constant = "k" + member_name.title().replace("_", "")
                yield f'static_assert({name}::{constant} == {member.value}, "{constant}");'
    yield f"static_assert(kCounters == {len(abi.Counter)});"
    yield f"static_assert(kDirectionBins == {abi.DIRECTION_BINS});"
    yield f"static_assert(kNearAxis == {abi.NEAR_AXIS}f);"
    yield f"static_assert(kFilterSteps == {abi.FILTER_STEPS});"
    yield f"static_assert(kFilterStrips == {abi.FILTER_STRIPS});"
    yield f"static_assert(kQuantiles == {abi.QUANTILES});"
    yield f"static_assert(kFacetsPerLeaf == {abi.FACETS_PER_LEAF});"
    yield f"static_assert(kSolidSteps == {abi.SOLID_STEPS});"
    yield f"static_assert(kHingeShapes == {abi.HINGE_SHAPES} && kAnyCharge == {abi.ANY_CHARGE});"
    yield f"static_assert(kAngleBins == {abi.ANGLE_BINS});"
    yield f"static_assert(kFactorNodes == {abi.FACTOR_NODES});"
    yield f"static_assert(kLinesPerEmitter == {abi.LINES_PER_EMITTER});"


def checked(source, assertions):
    return "\n".join([source, PRELUDE, "namespace gpumc {", *assertions, "}"])
