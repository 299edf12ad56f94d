import platform

import pytest

FEATURES = """
from numba.core.registry import cpu_target
from lbmfast._kernels.compiler.codegen import has_feature
asked = "sse2", "avx2", "avx512f", "avx512vnni", "avx512vpopcntdq", "dotprod"
print(*[name for name in asked if has_feature(cpu_target.target_context, name)])
"""


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names x86 CPUs")
@pytest.mark.parametrize(
    ("cpu", "features", "expected"),
    [
        ("x86-64-v3", "", "sse2 avx2"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("generic", "", "sse2"),
                ("cascadelake", "", "sse2 avx2 avx512f avx512vnni"),
                ("x86-64-v4", "-avx512f", "sse2 avx2"),
                ("x86-64", "+avx512bw", "sse2 avx2 avx512f"),
            ]
        ),
    ],
)
def test_a_named_cpu_has_the_features_that_its_name_implies(run_python, cpu, features, expected):
    printed = run_python(FEATURES, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features)
    assert printed.strip() == expected
