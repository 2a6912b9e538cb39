"""Bayesian Adaptive Direct Search (Acerbi and Ma 2017). docs/optimisers.md lists our changes."""
