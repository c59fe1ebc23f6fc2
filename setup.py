"""Compile the hot modules from their plain Python source, where a C compiler is at hand.

Without one, or with CSM_MAB_PLAIN=1, the same files run interpreted and give the same results.
"""

import os
import runpy
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

COMPILED = runpy.run_path("sdr_node/compiled.py")
SOURCES = [source.relative_to(Path.cwd()) for source in COMPILED["sources"]()]


def extensions() -> list[Extension]:
    if os.environ.get("CSM_MAB_PLAIN"):
        return []
    modules = cythonize(
        [
            # A fused multiply-add rounds differently from the interpreter.
            Extension(
                ".".join(source.with_suffix("").parts),
                [str(source)],
                extra_compile_args=["-O2", "-g0", "-ffp-contract=off"],
            )
            for source in SOURCES
        ],
        build_dir="build",
        force=True,  # timestamps do not show every change
        compiler_directives={"language_level": 3, "annotation_typing": False},
    )
    for module in modules:
        module.optional = True
        with open(module.sources[0], "a") as generated:
            generated.write(f'const char csm_mab_stamp[] = "{COMPILED["stamp"]()}";\n')
    return modules


setup(ext_modules=extensions(), options={"build_ext": {"parallel": os.cpu_count()}})
