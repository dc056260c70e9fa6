"""Eight numbers at once give what numpy gives for each, on any CPU and uncompiled."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from halofind.support import simd
from halofind.support.jit import kernel
from support.processes import execute


@kernel
def compute(integers, reals, bits, whole, real, chosen):
    a, x, truths = simd.load_eight(integers, 1), simd.load_eight(reals, 0), simd.truths_of(bits)
    wide = simd.converted(a, np.int64)
    simd.store_eight(whole, 0, (wide * 3 - 5 >> 1 & 0xFF0) | wide << 2)
    simd.store_eight(whole, 8, simd.choose(truths, simd.swapped(a, 2), -1))
    simd.store_eight(whole, 16, simd.gather_eight(integers, a & 7))
    simd.store_eight(whole, 24, simd.eight_from(integers, 6))
    simd.store_eight(whole, 32, simd.eight_bits(x))
    simd.store_eight(real, 0, 1 - simd.square_root(x * x + 2) / 3)
    simd.store_eight(real, 8, simd.larger(simd.converted(x, np.float64), simd.repeated(0.1)))
    simd.add_eight(real, 8, simd.converted(a, np.float64))
    count = simd.append_chosen(chosen, 1, a, bits)
    return count, simd.bits_of(x < 0), simd.sum_of(wide), simd.largest_of(a)


def check(integers, reals, bits):
    whole, real, chosen = np.zeros((5, 8), np.int64), np.zeros((2, 8)), np.full(10, 77, np.int32)
    found = compute(integers, reals, bits, whole, real, chosen)
    a, truths = integers[1:].astype(np.int64), bits >> np.arange(8) & 1 == 1
    assert whole.tolist() == [
        ((a * 3 - 5 >> 1 & 0xFF0) | a << 2).tolist(),
        np.where(truths, a[[2, 3, 0, 1, 6, 7, 4, 5]], -1).tolist(),
        integers[a & 7].tolist(),
        integers[[6, 7, 8, 8, 8, 8, 8, 8]].tolist(),
        reals.view(np.int32).tolist(),
    ]
    assert real[0].tolist() == (1 - np.sqrt(reals * reals + 2) / 3).tolist()
    assert real[1].tolist() == (np.maximum(reals.astype(float), 0.1) + a).tolist()
    assert chosen.tolist() == [77, *a[truths], *[77] * (9 - truths.sum())]
    assert found == (1 + truths.sum(), (reals < 0) @ 2 ** np.arange(8), a.sum(), a.max())


@settings(deadline=None, derandomize=True, max_examples=60)
@given(
    arrays(np.int32, 9),
    arrays(np.float32, 8, elements=st.floats(-1e6, 1e6, width=32)),
    st.integers(0, 255),
)
def test_each_operation_equals_numpys(integers, reals, bits):
    check(integers, reals, bits)


@pytest.mark.parametrize(
    "env", [{"NUMBA_DISABLE_JIT": "1"}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}]
)
def test_so_it_does_uncompiled_and_without_wide_registers(env):
    code = (
        "from test_simd import *; random = np.random.default_rng(1)\n"
        "for bits in (0, 90, 255):\n"
        "    check(random.integers(-99, 99, 9, 'i4'), random.normal(size=8).astype('f4'), bits)\n"
        "print('equal')"
    )
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    assert execute(sys.executable, "-c", code, env=env | {"PYTHONPATH": paths}).stdout == "equal\n"
