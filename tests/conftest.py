import os

from rmst_jax.cli.tuning import quick_compile_flags

# Nearly all of the suite's time is compilation. Set XLA_FLAGS="" to test with XLA's defaults.
os.environ.setdefault("XLA_FLAGS", quick_compile_flags())

import jax

jax.config.update("jax_enable_x64", True)
