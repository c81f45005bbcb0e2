"""Erosion, dilation and thinning: on packed bits and gray levels, on the CPU and on CUDA.

Nothing is imported here, so that each flow loads only the one of Numba, torch and Triton that it uses.
"""
