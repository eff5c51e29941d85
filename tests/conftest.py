import os

from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the networks are tiny, and tests run side by side

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
