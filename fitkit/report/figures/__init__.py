"""Plots. Each `draw_` function fills an empty Matplotlib figure and sets its size."""
