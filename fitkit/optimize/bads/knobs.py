from types import SimpleNamespace
K = SimpleNamespace(patience=1, rebuild=1, steps=3, ntrain=1, omega=1, pop=48, gens=3)
