from hypothesis import settings

# Seeded, so that a failure repeats; no deadline, since a first call compiles.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
