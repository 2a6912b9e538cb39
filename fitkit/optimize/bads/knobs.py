from types import SimpleNamespace
K = SimpleNamespace(patience=1, rebuild=1, steps=3, ntrain=1, omega=1, pop=48, gens=3,
  within=0.1, giveup=10, wide=0.1, far=4.0, margin=0.5, hops=3, polish=-6, level1=-1, confirm=2)
