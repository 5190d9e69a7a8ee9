"""`viability`: how much being a finite population matters.

command     the function and its result, which `text` and `plots` present
question    the options, checked, and who the founders are
assess      the analysis, step by step: start reading here
replicates  runs of the agents; their abundance, and its demographic and environmental variance
risk        extinction risk from those runs, and the search for a minimum viable population
theory      what the IPM predicts beside them, and when it can say nothing
branching   the mathematics of that: extinction probabilities and variances from the kernel
path        the IPM's trajectory, along which `branching` works backwards
"""
